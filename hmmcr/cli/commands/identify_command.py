"""`hmmcr identify`."""

import argparse

from hmmcr.cli.catalogue_options import add_reading_options, read_catalogue
from hmmcr.cli.flag_values import year_range
from hmmcr.cli.model_options import add_changes, add_likelihood, add_model, changes_of, model_of
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.value_options import planned_visits, unsurveyed_years
from hmmcr.support.errors import HmmcrError


def add(commands: Commands) -> None:
    """Declare `identify`."""
    parser = command(commands, "identify", "Which parameters can be estimated, before or with data.", run)
    add_model(parser)
    parser.add_argument("data", metavar="DATA", nargs="?", help="a catalogue; without one, give --years")
    add_likelihood(parser)
    add_changes(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> Output:
    """With a catalogue, `--years` and `--no-survey` say how to read it; without one, they describe the study."""
    model = model_of(args)
    catalogue = None
    years = None
    no_survey = []
    visits = None
    if args.data:
        catalogue = read_catalogue(args.data, args, model.histories)
    elif args.years:
        years = year_range(args.years)
        no_survey = unsurveyed_years(args)
        visits = planned_visits(args)
    else:
        raise HmmcrError("Give the length of the study with --years A:B, or a catalogue.")

    import attrs

    from hmmcr.checking.identifiability import identify

    result = identify(
        model,
        catalogue,
        years=years,
        no_survey=no_survey,
        visits=visits,
        yearly=args.yearly,
        likelihood=args.likelihood,
        **changes_of(args),
    )
    return Output(attrs.asdict(result), repr(result))
