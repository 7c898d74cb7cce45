"""`hmmcr report` and `hmmcr plot`."""

import argparse
from pathlib import Path
from typing import Any

from hmmcr.cli.commands.forecast_command import add_scenario, scenarios_of
from hmmcr.cli.output_folders import check_folder, save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_all
from hmmcr.support.errors import HmmcrError

PUBLISHED_HELP = "draw earlier estimates too: a table of year, estimate and, if given, lower and upper"
# Each plot, with the options that it reads. Those that read `names` overlay several fits.
PLOTS = {
    "life-cycle": (),
    "abundance": ("names", "expected", "published"),
    "turnover": (),
    **dict.fromkeys(("sighting", "ogive", "rates", "year-factors", "estimates"), ("names",)),
    "against": ("name", "covariate"),
    "counts": ("event", "new"),
    **dict.fromkeys(("intervals", "mean-intervals", "intervals-by-year"), ("event",)),
    "animal": ("id",),
    **dict.fromkeys(("forecast", "trajectories"), ("name", "to", "hold", "fix", "seed")),
}


def add(commands: Commands) -> None:
    parser = command(
        commands, "report", "Write an HTML report on fits or posteriors, or their tables as CSV.", run_report
    )
    parser.add_argument("fits", metavar="FIT", nargs="+", help="saved fits or posteriors")
    parser.add_argument("--out", metavar="FILE.html", help="save the report, which needs no other file")
    parser.add_argument("--tables", metavar="DIR", help="save every table as a CSV file in this folder")
    parser.add_argument("--title", metavar="TEXT", help="the report's title")
    parser.add_argument("--forecast-to", type=int, metavar="YEAR", help="add a forecast for each fit to the report")
    parser.add_argument(
        "--check",
        type=int,
        nargs="?",
        const=200,
        metavar="N",
        help="add the test of fit, from N catalogues (default: 200)",
    )
    parser.add_argument("--published", metavar="FILE", help=PUBLISHED_HELP)

    parser = command(commands, "plot", "Save one figure from fits or posteriors.", run_plot)
    parser.add_argument("plot", metavar="PLOT", choices=PLOTS, help=", ".join(PLOTS))
    parser.add_argument("fits", metavar="FIT", nargs="+", help="saved fits or posteriors")
    parser.add_argument("--out", metavar="FILE", required=True, help="a .png, .svg or .pdf")
    parser.add_argument("--name", action="append", default=[], metavar="NAME", help="what to plot; repeatable")
    parser.add_argument("--expected", action="store_true", default=None, help="expected numbers, not the animals alive")
    parser.add_argument("--published", metavar="FILE", help=PUBLISHED_HELP)
    parser.add_argument("--covariate", metavar="NAME", help="for against: what goes along the bottom")
    parser.add_argument("--event", metavar="EVENT", help="for counts and intervals")
    parser.add_argument("--new", action="store_true", default=None, help="count first sightings only")
    parser.add_argument("--id", metavar="ID", help="the animal")
    parser.add_argument("--to", type=int, metavar="YEAR", help="the last year of a forecast")
    parser.add_argument("--seed", type=int, metavar="N", help="for a forecast (default: 0)")
    add_scenario(parser)


def _refuse_repeats(paths: list[str]) -> None:
    if len(set(paths)) < len(paths):
        raise HmmcrError("The same fit is given twice.")


def run_report(args: argparse.Namespace) -> Output:
    for_the_page = (args.title, args.forecast_to, args.check, args.published)
    if not args.out and (not args.tables or any(each is not None for each in for_the_page)):
        raise HmmcrError("Give --out FILE.html for the report, or --tables DIR alone for its tables.")
    if args.out and Path(args.out).suffix.lower() not in (".html", ".htm"):
        raise HmmcrError(f"{args.out}: a report is saved as .html.")
    _refuse_repeats(args.fits)
    folder = check_folder(args.tables)
    from hmmcr.api import load
    from hmmcr.report.page import write_report
    from hmmcr.report.report_tables import all_tables

    fits, tables = load_all(args.fits, load), []
    if args.out:
        write_report(
            fits, args.out, title=args.title, forecast_to=args.forecast_to, check=args.check, published=args.published
        )
    if folder:
        save_in_folder(folder, found := {name: table[:2] for name, table in all_tables(fits).items()})
        tables = [str(folder / f"{name}.csv") for name in found]
    lines = [f"Saved {args.out}."] * bool(args.out) + [f"Saved {len(tables)} tables in {args.tables}."] * bool(tables)
    return Output({"report": args.out, "tables": tables}, "\n".join(lines))


def _check_options(args: argparse.Namespace) -> None:
    reads, place = PLOTS[args.plot], f"plot {args.plot}"
    for option in ("name", "expected", "published", "covariate", "event", "new", "id", "to", "seed", "hold", "fix"):
        if getattr(args, option) not in (None, []) and option not in reads and f"{option}s" not in reads:
            raise HmmcrError(f"{place}: --{option} does not apply.")
    if args.plot == "against":
        if len(args.name) != 1 or args.covariate is None:
            raise HmmcrError(f"{place}: give one --name, and a --covariate.")
    elif "names" not in reads and max(len(args.fits), len(args.name)) > 1:
        raise HmmcrError(f"{place}: give one fit, and at most one --name.")
    if args.plot == "animal" and args.id is None:
        raise HmmcrError(f"{place}: give --id ID.")
    if args.to is None and (args.plot == "forecast" or args.hold or args.fix or args.seed is not None):
        raise HmmcrError(f"{place}: give --to YEAR.")


def run_plot(args: argparse.Namespace) -> Output:
    _check_options(args)
    _refuse_repeats(args.fits)
    from hmmcr import plots
    from hmmcr.api import load
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.forecasting.future_numbers import forecast
    from hmmcr.plots import canvas

    canvas.format_of(args.out)
    reads, fits = PLOTS[args.plot], load_all(args.fits, load)
    source: Any = fits if "names" in reads or args.plot == "against" else next(iter(fits.values()))
    if args.to is not None:
        source = forecast(source, args.to, scenarios=scenarios_of(args), seed=args.seed or 0)
    elif args.plot == "trajectories" and isinstance(source, Fit):
        raise HmmcrError("plot trajectories: give a posterior, or --to YEAR for a fit's forecast.")
    given = {
        "names": args.name,
        "name": next(iter(args.name), None),
        "expected": args.expected,
        "published": args.published,
        "covariate": args.covariate,
        "event": args.event,
        "new": args.new,
        "id": args.id,
    }
    keywords = {key: value for key, value in given.items() if key in reads and value is not None}
    plot = getattr(plots, args.plot.replace("-", "_"))
    canvas.save(lambda ax: plot(source, **keywords, ax=ax), args.out)
    return Output({"figure": args.out}, f"Saved {args.out}.")
