"""`hmmcr check`."""

import argparse

from hmmcr.cli.output_folders import check_folder, records, save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fit
from hmmcr.cli.worker_options import add_workers, executor_of


def add(commands: Commands) -> None:
    parser = command(commands, "check", "Goodness of fit: observed against expected, and a bootstrap test.", run)
    parser.add_argument("fit", metavar="FIT", help="a saved fit")
    parser.add_argument(
        "--replicates", type=int, default=200, metavar="N", help="catalogues to simulate; 0 for no test (default: 200)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the simulations (default: 0)")
    parser.add_argument("--event", metavar="NAME", help="give this event's intervals (default: the model's choice)")
    parser.add_argument(
        "--histories", type=int, default=20, metavar="N", help="how many of the least probable to list (default: 20)"
    )
    parser.add_argument("--out", metavar="FOLDER", help="save each table as CSV")
    add_workers(parser)


def run(args: argparse.Namespace) -> Output:
    folder = check_folder(args.out)
    from hmmcr.checking.goodness_of_fit import check

    fit = load_fit(args.fit)
    with executor_of(args) as executor:
        result = check(
            fit, args.replicates, seed=args.seed, executor=executor, event=args.event, histories=args.histories
        )
    if folder:
        save_in_folder(folder, result.tables())
    found = {
        "p_value": result.p_value,
        "overdispersion": result.overdispersion,
        "replicates": result.test.sizes["replicate"],
        "failures": result.failures,
        "event": None if result.intervals is None else result.intervals.attrs["event"],
    }
    return Output(found | {name: records(table) for name, table in result.tables().items()}, repr(result))
