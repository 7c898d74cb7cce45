"""Released functions, arguments and flags stay. Add new ones to `interface.json`; never take one out."""

import inspect
import json
from pathlib import Path

import hmmcr
from hmmcr.cli import parser

RELEASED = Path(__file__).with_name("interface.json")


def interface():
    named = {name: getattr(hmmcr, name) for name in hmmcr.__all__}
    named |= {f"plots.{name}": getattr(hmmcr.plots, name) for name in hmmcr.plots.__all__}
    found = {
        name: list(inspect.signature(each).parameters)
        if inspect.isfunction(each)
        else [key for key in dir(each) if inspect.isclass(each) and not key.startswith("_")]
        for name, each in named.items()
    }
    commands = parser()._subparsers._group_actions[0].choices
    return found | {f"hmmcr {name}": list(each._option_string_actions) for name, each in commands.items()}


# These took their keywords as `**options` or `**changes`. What was released is the keywords that they accepted.
CHANGES = {"formulas", "fixed", "free", "tied", "priors", "weights"}
OPTIONS = CHANGES | {"yearly", "likelihood", "reml", "profile", "starts", "seed", "drop_impossible"}
GATHERED = {
    "objective": ("changes", CHANGES),
    "identify": ("changes", CHANGES),
    "fit_all": ("options", OPTIONS),
    "sweep": ("options", OPTIONS),
    "study": ("options", OPTIONS),
}


def test_nothing_released_has_gone():
    today, released = interface(), json.loads(RELEASED.read_text())
    for name, (gathering, keywords) in GATHERED.items():
        released[name] = set(released[name]) - {gathering} | keywords
    assert set(released) <= set(today)
    assert {name: lost for name, parts in released.items() if (lost := set(parts) - set(today[name]))} == {}
