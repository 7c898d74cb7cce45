"""The options that name a model, change it and say how to fit it, shared by several commands."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from hmmcr.cli.flag_values import mean_and_sd, named_values, number, pairs, year_range
from hmmcr.cli.registration import Flag

if TYPE_CHECKING:
    from hmmcr.graph.declaration import Model

MODEL_HELP = "a shipped name or a TOML file, with an optional :preset"
# By the keyword of `fit`.
_CHANGE_FLAGS = {
    "formulas": Flag("--formula", "'NAME ~ TERMS'", "such as 'beta ~ trend + (1|year)'"),
    "fixed": Flag("--fix", "NAME=VALUE", "on the natural scale; NAME can be one value, such as p[1990], or sd(beta)"),
    "free": Flag("--free", "NAME=A:B", "free in these years, and at its fixed value in the others"),
    "tied": Flag("--tie", "NAME=OTHER", "make one parameter equal another"),
    "priors": Flag("--prior", "ON=MEAN,SD", "a normal prior on a parameter, or on an expression such as logit(S)"),
    "weights": Flag("--weight", "PENALTY=W", "the weight of one of the model's penalties"),
}
# How the values of each are read, where they do not stay text.
_VALUE_READERS: dict[str, Callable[[str, str], object]] = {
    "fixed": number,
    "free": year_range,
    "priors": mean_and_sd,
    "weights": number,
}


def add_model(parser: argparse.ArgumentParser, about: str = MODEL_HELP) -> None:
    """Everything that `model_of` reads."""
    parser.add_argument("model", metavar="MODEL", help=about)
    add_set(parser)


def add_set(parser: argparse.ArgumentParser) -> None:
    """The flag that `set_options_of` reads."""
    parser.add_argument(
        "--set", action="append", default=[], metavar="OPTION=VALUE", help="an option that the model declares"
    )


def set_options_of(args: argparse.Namespace) -> dict[str, str]:
    """The values of the model's own options."""
    return pairs(args.set, "--set", "OPTION=VALUE")


def model_of(args: argparse.Namespace, source: str | None = None) -> "Model":
    """The command's model, or the one at `source`, with its options set."""
    from hmmcr.graph.loading import model

    return model(source or args.model, set_options_of(args))


def add_likelihood(parser: argparse.ArgumentParser) -> None:
    """The choice of likelihood."""
    parser.add_argument("--likelihood", choices=("population", "conditional"), help="default: population, if declared")


def add_drop_impossible(parser: argparse.ArgumentParser) -> None:
    """What to do with a history whose probability is zero."""
    parser.add_argument("--drop-impossible", action="store_true", help="leave out histories that the model cannot give")


def add_changes(parser: argparse.ArgumentParser) -> None:
    """Everything that `changes_of` reads, and the yearly covariates that a formula may name."""
    group = parser.add_argument_group("changing the model (each is repeatable)")
    for keyword, flag in _CHANGE_FLAGS.items():
        group.add_argument(flag.name, dest=keyword, action="append", default=[], metavar=flag.form, help=flag.help)
    parser.add_argument("--yearly", metavar="FILE", help="a table of yearly covariates, with a year column")
    parser.add_argument("--between", metavar="FILE", help="a table of covariates of moves, with columns from and to")


def changes_of(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords from `formulas` to `weights` of `fit`, and `between`."""
    changes: dict[str, Any] = {}
    for keyword, flag in _CHANGE_FLAGS.items():
        texts = getattr(args, keyword)
        if keyword in _VALUE_READERS:
            changes[keyword] = named_values(texts, flag.name, flag.form, _VALUE_READERS[keyword])
        else:
            changes[keyword] = pairs(texts, flag.name, flag.form, separator="~" if keyword == "formulas" else "=")
    changes["between"] = args.between
    return changes


def add_starts(parser: argparse.ArgumentParser) -> None:
    """The number of points from which the optimiser starts."""
    parser.add_argument("--starts", type=int, metavar="N", help="the number of starts (default: 8 to 40, as needed)")


def add_seed(parser: argparse.ArgumentParser, purpose: str) -> None:
    """A seed that need not be given."""
    parser.add_argument("--seed", type=int, default=0, metavar="N", help=f"for {purpose} (default: 0)")


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    """Everything that `fit_arguments` reads."""
    add_likelihood(parser)
    add_drop_impossible(parser)
    add_changes(parser)
    parser.add_argument("--reml", action="store_true", help="estimate the spread of random effects by REML")
    parser.add_argument(
        "--errors",
        choices=("simulated", "hessian"),
        help="simulated allows for chance in births, and is then the default; hessian is the papers' kind",
    )
    parser.add_argument("--profile", action="append", default=[], metavar="NAME", help="a profile interval; repeatable")
    add_starts(parser)
    add_seed(parser, "everything random")


def fit_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `hmmcr.fit`."""
    as_parsed = ("yearly", "likelihood", "reml", "errors", "profile", "starts", "seed", "drop_impossible")
    return changes_of(args) | {keyword: getattr(args, keyword) for keyword in as_parsed}
