"""`hmmcr fit`."""

import argparse

from hmmcr.cli.catalogue_options import add_reading_options, read_catalogue
from hmmcr.cli.model_options import add_fit_options, add_model, fit_arguments, model_of
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.worker_options import add_workers, executor_of
from hmmcr.support.spreadsheets import check_result_name


def add(commands: Commands) -> None:
    """Declare `fit`."""
    parser = command(commands, "fit", "Fit a model to a catalogue.", run)
    add_model(parser)
    parser.add_argument("data", metavar="DATA", help="the catalogue")
    parser.add_argument("--out", metavar="FIT", help="save the fit as one netCDF file")
    add_fit_options(parser)
    add_workers(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> Output:
    """Fit the model, and give its summary."""
    if args.out:
        check_result_name(args.out)
    model = model_of(args)
    catalogue = read_catalogue(args.data, args, model.histories)
    options = fit_arguments(args)

    from hmmcr import api
    from hmmcr.fitting.fit_summaries import fit_json, fit_text

    with executor_of(args) as executor:
        fit = api.fit(model, catalogue, executor=executor, **options)
    if args.out:
        fit.save(args.out)
    return Output(fit_json(fit), fit_text(fit))
