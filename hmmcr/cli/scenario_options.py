"""The options that set a scenario beside a forecast's baseline."""

import argparse
from typing import Any

from hmmcr.cli.flag_values import named_values, number, year


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """Everything that `scenarios_of` reads."""
    group = parser.add_argument_group("a scenario to set beside the baseline (each is repeatable)")
    group.add_argument(
        "--hold", action="append", default=[], metavar="NAME=YEAR", help="keep a rate at that year's level"
    )
    group.add_argument("--fix", action="append", default=[], metavar="NAME=VALUE", help="keep a rate at a value")


def scenarios_of(args: argparse.Namespace) -> dict[str, Any]:
    """What `scenarios=` takes: one, called `scenario`, or none."""
    held = named_values(args.hold, "--hold", "NAME=YEAR", year)
    fixed = named_values(args.fix, "--fix", "NAME=VALUE", number)
    if not held and not fixed:
        return {}
    return {"scenario": {"hold": held, "fix": fixed}}
