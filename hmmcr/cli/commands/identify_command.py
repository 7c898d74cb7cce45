"""`hmmcr identify`."""

import argparse
from typing import Any

from hmmcr.cli.catalogue_options import add_reading_options, read_catalogue
from hmmcr.cli.commands.simulate_command import skipped_years
from hmmcr.cli.model_options import add_changes, add_model, changes_of, model_of, year_range
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.support.errors import HmmcrError


def add(commands: Commands) -> None:
    parser = command(commands, "identify", "Which parameters can be estimated, before or with data.", run)
    add_model(parser)
    parser.add_argument("data", metavar="DATA", nargs="?", help="a catalogue; without one, give --years")
    parser.add_argument("--likelihood", choices=("population", "conditional"), help="default: population, if declared")
    add_changes(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> Output:
    import attrs

    from hmmcr.checking.identifiability import identify

    if not args.data and not args.years:
        raise HmmcrError("Give the length of the study with --years A:B, or a catalogue.")
    study: dict[str, Any] = {"years": year_range(args.years), "no_survey": skipped_years(args)} if not args.data else {}
    catalogue = read_catalogue(args.data, args) if args.data else None
    found = identify(
        model_of(args), catalogue, yearly=args.yearly, likelihood=args.likelihood, **study, **changes_of(args)
    )
    return Output(attrs.asdict(found), repr(found))
