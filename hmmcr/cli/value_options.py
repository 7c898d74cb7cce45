"""The options that give a model its values and its study, for commands that fit nothing or that simulate first."""

import argparse
from typing import TYPE_CHECKING

from hmmcr.cli.catalogue_options import read_catalogue
from hmmcr.cli.flag_values import malformed, named_values, number, year
from hmmcr.cli.model_options import model_of
from hmmcr.support.files import PathLike

if TYPE_CHECKING:
    from hmmcr.estimates.given_values import Evaluation


def add_params(parser: argparse.ArgumentParser, *, required: bool) -> None:
    """Everything that `params_of` reads."""
    parser.add_argument("--params", required=required, metavar="FILE", help="JSON values on the natural scale")
    parser.add_argument("--fix", action="append", default=[], metavar="NAME=VALUE", help="in place of the file's value")


def params_of(args: argparse.Namespace) -> dict[str, object] | PathLike:
    """The file of values or, if some are replaced, the values themselves."""
    from hmmcr.graph.changes import read_params

    replaced = named_values(args.fix, "--fix", "NAME=VALUE", number)
    if not replaced:
        return args.params
    return {**read_params(args.params), **replaced}


def evaluation_of(args: argparse.Namespace) -> "Evaluation":
    """The model and the catalogue at the given values."""
    model = model_of(args)
    catalogue = read_catalogue(args.data, args, model.histories)

    from hmmcr.api import evaluate

    return evaluate(model, catalogue, params_of(args), likelihood=args.likelihood, drop_impossible=args.drop_impossible)


def add_years(parser: argparse.ArgumentParser, *, required: bool) -> None:
    """The years of a study that has no catalogue."""
    parser.add_argument("--years", required=required, metavar="A:B", help="the first and the last year")
    parser.add_argument(
        "--no-survey", action="append", default=[], metavar="YEAR", help="nobody looks that year; repeatable"
    )


def unsurveyed_years(args: argparse.Namespace) -> list[int]:
    """The years of `--no-survey`, which may be repeated, or list several with commas."""
    years = []
    for text in args.no_survey or ():
        years += [year(part, "--no-survey") for part in text.split(",")]
    return years


def planned_visits(args: argparse.Namespace) -> list[int] | None:
    """The numbers of `--visits`, for a study that has no catalogue."""
    if not args.visits:
        return None
    try:
        return [int(part) for part in args.visits.split(",")]
    except ValueError:
        raise malformed("--visits", "whole numbers as a,b,...", args.visits) from None


def add_design(parser: argparse.ArgumentParser) -> None:
    """How a simulated study marks and records its animals."""
    parser.add_argument(
        "--releases",
        type=int,
        default=100,
        metavar="N",
        help="new animals a year, if there is no population (default: 100)",
    )
    parser.add_argument(
        "--known-traits",
        type=float,
        default=1.0,
        metavar="SHARE",
        help="of animals whose sex, or age, is recorded (default: 1)",
    )
    parser.add_argument("--visits", metavar="a,b,...", help="repeat visits in each season; one number serves for all")
