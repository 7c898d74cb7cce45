"""`hmmcr forecast`."""

import argparse
from typing import Any

from hmmcr.cli.model_options import numbers, pairs, year_range
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.support.files import check_writable, write_csv
from hmmcr.support.text_tables import text_table

COLUMNS = ("estimate", "lower", "upper", "growth", "growth_lower", "growth_upper", "decline")


def add(commands: Commands) -> None:
    parser = command(commands, "forecast", "Forecast numbers from a fit or a posterior.", run)
    parser.add_argument("source", metavar="FIT_OR_POSTERIOR", help="a saved fit or posterior")
    parser.add_argument("--to", type=int, required=True, metavar="YEAR", help="the last year of the forecast")
    add_scenario(parser)
    parser.add_argument(
        "--span", metavar="A:B", help="the years for growth and decline (default: those of the forecast)"
    )
    parser.add_argument("--draws", type=int, default=1000, metavar="N", help="simulated futures (default: 1000)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the draws (default: 0)")
    parser.add_argument("--out", metavar="FILE", help="save every year as CSV")


def add_scenario(parser: argparse.ArgumentParser) -> None:
    scenario = parser.add_argument_group("a scenario to set beside the baseline (each is repeatable)")
    scenario.add_argument(
        "--hold", action="append", default=[], metavar="NAME=YEAR", help="keep a rate at that year's level"
    )
    scenario.add_argument("--fix", action="append", default=[], metavar="NAME=VALUE", help="keep a rate at a value")


def scenarios_of(args: argparse.Namespace) -> dict[str, Any]:
    hold, fix = (
        {name: numbers(text, f"{flag} {name}", what, kind=kind) for name, text in pairs(texts, flag, form).items()}
        for texts, flag, form, what, kind in (
            (args.hold, "--hold", "NAME=YEAR", "a year", int),
            (args.fix, "--fix", "NAME=VALUE", "a number", float),
        )
    )
    return {"scenario": {"hold": hold, "fix": fix}} if hold or fix else {}


def run(args: argparse.Namespace) -> Output:
    if args.out:
        check_writable(args.out)
    scenarios, span = scenarios_of(args), year_range(args.span, "--span") if args.span else None

    from hmmcr.api import load
    from hmmcr.fitting.fit_summaries import is_rung
    from hmmcr.forecasting.future_numbers import forecast
    from hmmcr.report.tidy import nested

    source = load(args.source)
    result = forecast(source, args.to, scenarios=scenarios, span=span, draws=args.draws, seed=args.seed)
    header, model = ["scenario", "name", "year", *COLUMNS], getattr(source, "fit", source).model
    rows = result[list(COLUMNS)].to_dataframe(header[:3]).reset_index()[header].to_numpy(object).tolist()
    if args.out:
        write_csv(args.out, header, rows)
    facts = result.attrs | {"warnings": result.attrs["warnings"].splitlines(), "scenarios": scenarios}
    lines = [
        f"Realised numbers of {model.name} in {args.to}, from its {facts['source']}: medians and 95% intervals.",
        "Growth is the yearly mean from {} to {}, and decline the chance of ending that span lower.".format(
            *facts["span"]
        ),
        *(f"In the scenario, {each.replace('=', ' stays at its level of ')}." for each in args.hold),
        *(f"In the scenario, {each}." for each in args.fix),
    ]
    table = text_table(header, (row for row in rows if row[2] == args.to and not is_rung(model, row[1])))
    return Output(facts | {key: nested(result[key]) for key in COLUMNS}, "\n".join([*lines, "", table]))
