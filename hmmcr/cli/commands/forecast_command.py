"""`hmmcr forecast`."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from hmmcr.cli.flag_values import year_range
from hmmcr.cli.model_options import add_seed
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.scenario_options import add_scenario, scenarios_of
from hmmcr.support.files import check_writable
from hmmcr.support.spreadsheets import write_table
from hmmcr.support.text_tables import text_table, to_their_error

if TYPE_CHECKING:
    import xarray as xr

    from hmmcr.graph.declaration import Model

_LABELS = ["scenario", "name", "year"]
_COLUMNS = ["estimate", "lower", "upper", "growth", "growth_lower", "growth_upper", "decline"]
_HEADER = _LABELS + _COLUMNS
FEWEST_TO_ROUND = 10  # animals are shown whole, but a smaller series may be a ratio, whose decimals matter


def add(commands: Commands) -> None:
    """Declare `forecast`."""
    parser = command(commands, "forecast", "Forecast numbers from a fit or a posterior.", run)
    parser.add_argument("source", metavar="FIT_OR_POSTERIOR", help="a saved fit or posterior")
    parser.add_argument("--to", type=int, required=True, metavar="YEAR", help="the last year of the forecast")
    add_scenario(parser)
    parser.add_argument(
        "--span", metavar="A:B", help="the years for growth and decline (default: those of the forecast)"
    )
    parser.add_argument("--draws", type=int, default=1000, metavar="N", help="simulated futures (default: 1000)")
    add_seed(parser, "the draws")
    parser.add_argument("--out", metavar="FILE", help="save every year as CSV or .xlsx")


def run(args: argparse.Namespace) -> Output:
    """Forecast. The text has the last year only; the JSON and the file have every year."""
    if args.out:
        check_writable(args.out)
    scenarios = scenarios_of(args)
    span = year_range(args.span, "--span") if args.span else None

    from hmmcr.api import load
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.forecasting.future_numbers import forecast
    from hmmcr.report.tidy import nested

    source = load(args.source)
    result = forecast(source, args.to, scenarios=scenarios, span=span, draws=args.draws, seed=args.seed)
    frame = result[_COLUMNS].to_dataframe(_LABELS).reset_index()
    rows = frame[_HEADER].to_numpy(object).tolist()
    if args.out:
        write_table(args.out, _HEADER, rows)

    as_json = dict(result.attrs)
    as_json["warnings"] = result.attrs["warnings"].splitlines()
    as_json["scenarios"] = scenarios
    for column in _COLUMNS:
        as_json[column] = nested(result[column])
    model = source.model if isinstance(source, Fit) else source.fit.model
    return Output(as_json, _preamble(args, result) + "\n\n" + _last_year_table(model, rows, args.to))


def _preamble(args: argparse.Namespace, result: "xr.Dataset") -> str:
    """What the columns mean, and what the scenario is."""
    facts = result.attrs
    start, end = facts["span"]
    lines = [
        f"Realised numbers of {facts['model']} in {args.to}, from its {facts['source']}: medians and 95% intervals.",
        f"Growth is the yearly mean from {start} to {end}, and decline the chance of ending that span lower.",
    ]
    lines += [f"In the scenario, {held.replace('=', ' stays at its level of ')}." for held in args.hold]
    lines += [f"In the scenario, {fixed}." for fixed in args.fix]
    return "\n".join(lines)


def _last_year_table(model: "Model", rows: list[list[Any]], last_year: int) -> str:
    """Without the single ages of a ladder."""
    from hmmcr.fitting.fit_summaries import is_rung

    shown = []
    for row in rows:
        scenario, name, year, estimate, lower, upper, *others = row
        if year == last_year and not is_rung(model, name):
            numbers = [estimate, lower, upper]
            if upper >= FEWEST_TO_ROUND:
                numbers = to_their_error(numbers, error=math.nan, is_count=True)
            shown.append([scenario, name, year, *numbers, *others])
    return text_table(_HEADER, shown)
