"""Goodness of fit: `hmmcr gof` tests a catalogue, and `hmmcr check` a fit."""

import argparse

from hmmcr.cli.catalogue_options import add_reading_options, read_catalogue
from hmmcr.cli.model_options import add_seed
from hmmcr.cli.output_folders import check_folder_or_workbook, save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fit
from hmmcr.cli.table_output import records
from hmmcr.cli.worker_options import add_workers, executor_of
from hmmcr.support.text_tables import text_table


def add(commands: Commands) -> None:
    """Declare `gof` and `check`."""
    _add_gof(commands)
    _add_check(commands)


def _add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="FOLDER", help="save each table as CSV; or all in one workbook, given NAME.xlsx"
    )


def _add_gof(commands: Commands) -> None:
    parser = command(commands, "gof", "Test a catalogue for transients, trap dependence and memory.", run_gof)
    parser.add_argument("data", metavar="DATA", help="a table, a MARK .inp, an E-SURGE file or a workbook")
    parser.add_argument(
        "--by", action="append", metavar="COLUMN", help="also test each group; repeatable (default: an .inp's groups)"
    )
    parser.add_argument(
        "--unknown", action="append", default=[], metavar="CODE", help="a code for 'seen, state unknown'; repeatable"
    )
    parser.add_argument("--by-occasion", action="store_true", help="also print each occasion's tests")
    _add_out(parser)
    add_reading_options(parser)


def run_gof(args: argparse.Namespace) -> Output:
    """Read a catalogue and test it."""
    folder = check_folder_or_workbook(args.out)

    from hmmcr.checking.contingency.catalogue_tests import gof

    result = gof(read_catalogue(args.data, args), by=args.by, unknown=args.unknown)
    tables = result.tables()
    if folder:
        save_in_folder(folder, tables)
    text = repr(result)
    if args.by_occasion:
        text += "\n\nBy occasion\n" + text_table(*tables["by_occasion"])
    return Output(result.summary(), text)


def _add_check(commands: Commands) -> None:
    parser = command(commands, "check", "Goodness of fit: observed against expected, and a bootstrap test.", run_check)
    parser.add_argument("fit", metavar="FIT", help="a saved fit")
    parser.add_argument(
        "--replicates", type=int, default=200, metavar="N", help="catalogues to simulate; 0 for no test (default: 200)"
    )
    add_seed(parser, "the simulations")
    parser.add_argument("--event", metavar="NAME", help="give this event's intervals (default: the model's choice)")
    parser.add_argument(
        "--histories", type=int, default=20, metavar="N", help="how many of the least probable to list (default: 20)"
    )
    _add_out(parser)
    add_workers(parser)


def run_check(args: argparse.Namespace) -> Output:
    """Check a saved fit against its catalogue."""
    folder = check_folder_or_workbook(args.out)

    from hmmcr.checking.goodness_of_fit import check

    fit = load_fit(args.fit)
    with executor_of(args) as executor:
        result = check(
            fit, args.replicates, seed=args.seed, executor=executor, event=args.event, histories=args.histories
        )
    tables = result.tables()
    if folder:
        save_in_folder(folder, tables)
    as_json = {
        "p_value": result.p_value,
        "overdispersion": result.overdispersion,
        "replicates": result.test.sizes["replicate"],
        "failures": result.failures,
        "event": None if result.intervals is None else result.intervals.attrs["event"],
    }
    for name, (header, rows) in tables.items():
        as_json[name] = records(header, rows)
    return Output(as_json, repr(result))
