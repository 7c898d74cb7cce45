"""The options that name a model and change it, shared by several commands."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from hmmcr.support.errors import HmmcrError

if TYPE_CHECKING:
    from hmmcr.graph.declaration import Model

MODEL_HELP = "a shipped name or a TOML file, with an optional :preset"
# For each keyword of `fit`: its flag, its value and its help.
CHANGES = {
    "formulas": ("--formula", "'NAME ~ TERMS'", "such as 'beta ~ trend + (1|year)'"),
    "fixed": ("--fix", "NAME=VALUE", "on the natural scale; NAME can be one value, such as p[1990], or sd(beta)"),
    "free": ("--free", "NAME=A:B", "free in these years, and at its fixed value in the others"),
    "tied": ("--tie", "NAME=OTHER", "make one parameter equal another"),
    "priors": ("--prior", "ON=MEAN,SD", "a normal prior on a parameter, or on an expression such as logit(S)"),
    "weights": ("--weight", "PENALTY=W", "the weight of one of the model's penalties"),
}


def add_model(parser: argparse.ArgumentParser, about: str = MODEL_HELP) -> None:
    parser.add_argument("model", metavar="MODEL", help=about)
    add_set(parser)


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="OPTION=VALUE", help="an option that the model declares"
    )


def add_likelihood(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--likelihood", choices=("population", "conditional"), help="default: population, if declared")
    parser.add_argument("--drop-impossible", action="store_true", help="leave out histories that the model cannot give")


def add_changes(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("changing the model (each is repeatable)")
    for name, (flag, value, about) in CHANGES.items():
        group.add_argument(flag, dest=name, action="append", default=[], metavar=value, help=about)
    parser.add_argument("--yearly", metavar="FILE", help="a table of yearly covariates, with a year column")
    parser.add_argument("--between", metavar="FILE", help="a table of covariates of moves, with columns from and to")


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    """Everything that `fit_arguments` reads."""
    add_likelihood(parser)
    add_changes(parser)
    parser.add_argument("--reml", action="store_true", help="estimate the spread of random effects by REML")
    parser.add_argument(
        "--errors",
        choices=("simulated", "hessian"),
        help="simulated allows for chance in births, and is then the default; hessian is the papers' kind",
    )
    parser.add_argument("--profile", action="append", default=[], metavar="NAME", help="a profile interval; repeatable")
    parser.add_argument("--starts", type=int, metavar="N", help="the number of starts (default: 8 to 40, as needed)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for everything random (default: 0)")


def pairs(texts: list[str], flag: str, form: str, separator: str = "=") -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        # A name such as phi[age=0] can hold the separator too.
        match = re.fullmatch(rf"((?:[^\[{separator}]|\[[^\]]*\])+){separator}(.*)", text, re.DOTALL)
        if not match:
            raise HmmcrError(f"{flag}: expected {form}, not '{text}'.")
        name, value = match[1].strip(), match[2].strip()
        if found.setdefault(name, value) != value:
            raise HmmcrError(f"{flag}: {name} is given twice.")
    return found


def numbers(text: str, flag: str, form: str, count: int = 1, separator: str = ",", kind: type = float) -> Any:
    try:
        values = tuple(kind(part) for part in text.split(separator))
    except ValueError:
        values = ()
    if len(values) != count:
        raise HmmcrError(f"{flag}: expected {form}, not '{text}'.")
    return values if count > 1 else values[0]


def year_range(text: str, flag: str = "--years") -> tuple[int, int]:
    first, last = numbers(text, flag, "two years as A:B", 2, ":", int)
    return first, last


def model_of(args: argparse.Namespace, source: str | None = None) -> "Model":
    from hmmcr.graph.loading import model

    return model(source or args.model, pairs(args.set, "--set", "OPTION=VALUE"))


def changes_of(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords from `formulas` to `weights` of `fit`, and `between`."""
    found: dict[str, dict[str, Any]] = {}
    for key, (flag, form, _) in CHANGES.items():
        found[key] = given = pairs(getattr(args, key), flag, form, "~" if key == "formulas" else "=")
        for name, text in given.items():
            if key == "free":
                given[name] = year_range(text, f"{flag} {name}")  # type: ignore[assignment]
            elif key in ("fixed", "weights", "priors"):
                given[name] = numbers(text, f"{flag} {name}", *(("MEAN,SD", 2) if key == "priors" else ("a number", 1)))
    return found | {"between": args.between}


def fit_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `hmmcr.fit`."""
    plain = ("yearly", "likelihood", "reml", "errors", "profile", "starts", "seed", "drop_impossible")
    return changes_of(args) | {key: getattr(args, key) for key in plain}
