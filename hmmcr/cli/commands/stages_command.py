"""`hmmcr stages`."""

import argparse
from typing import Any

from hmmcr.cli.catalogue_options import OPTIONS, add_reading_options
from hmmcr.cli.commands.simulate_command import add_params, evaluation_of
from hmmcr.cli.model_options import add_likelihood, add_model
from hmmcr.cli.registration import Commands, Output, command, csv_output
from hmmcr.support.errors import HmmcrError


def add(commands: Commands) -> None:
    parser = command(commands, "stages", "Each animal's stage probabilities by year, as tidy CSV.", run)
    add_model(parser, "a saved fit; or a model, with DATA and --params")
    parser.add_argument("data", metavar="DATA", nargs="?", help="the catalogue, if a model is given")
    add_params(parser, required=False)
    parser.add_argument("--id", action="append", metavar="ID", help="only this animal; repeatable")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--traits", action="store_true", help="instead give sex, strata and year of birth")
    instead.add_argument(
        "--paths", action="store_true", help="instead give the most likely path, or --draws sampled ones"
    )
    parser.add_argument("--draws", type=int, metavar="N", help="average over this many draws of a fit's parameters")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the draws (default: 0)")
    parser.add_argument("--out", metavar="FILE", help="save the CSV")
    add_likelihood(parser)
    add_reading_options(parser)


def _source(args: argparse.Namespace) -> Any:
    if args.data and args.params:
        if args.draws and not args.paths:
            raise HmmcrError("--draws: given values have no uncertainty to draw from; use a fit.")
        return evaluation_of(args)
    if args.data or any(getattr(args, name) for name in ("params", "fix", "set", "likelihood", *OPTIONS)):
        raise HmmcrError("Give a saved fit alone, since it holds its model and data; or a model, DATA and --params.")
    from hmmcr.api import load

    return load(args.model)


def run(args: argparse.Namespace) -> Output:
    from hmmcr.fitting.arguments import as_seed
    from hmmcr.report.tidy import nested, tidy_rows

    source = _source(args)
    drawn = {} if args.draws is None else {"draws": args.draws, "seed": as_seed(args.seed)}
    if args.traits:
        traits = source.traits(args.id, **drawn)
        by_name = {name: nested(values) for name, values in traits.items()}
        result = {
            each: {name: values[each] for name, values in by_name.items()} for each in traits["id"].values.tolist()
        }
        header = ["id", "trait", "level", "probability"]
        rows: Any = (
            (animal, name, *(level or [""]), value)
            for name in traits
            for animal, *level, value in tidy_rows(traits[name])
        )
    else:
        array = (source.paths if args.paths else source.stages)(args.id, **drawn)
        result, header, rows = nested(array) if args.json else {}, [*array.dims, array.name], tidy_rows(array)
    return Output(result, csv_output(header, rows, args.out).text if args.out or not args.json else "")
