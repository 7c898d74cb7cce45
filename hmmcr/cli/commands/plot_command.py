"""`hmmcr plot`."""

import argparse
from typing import Any, NamedTuple

from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fits_or_posteriors, refuse_repeats
from hmmcr.cli.scenario_options import add_scenario, scenarios_of
from hmmcr.support.errors import HmmcrError


class PlotUsage(NamedTuple):
    """What the command may be given for one plot."""

    flags: tuple[str, ...] = ()
    overlays: bool = False
    """Whether it takes several fits."""
    takes_names: bool = False
    """Whether it takes several names, as `names=`; otherwise `--name` gives `name=`."""


_PLAIN_FLAGS = ("expected", "published", "covariate", "event", "new", "id")  # each is a keyword of the plots
_FORECAST_FLAGS = ("to", "seed", "hold", "fix")  # these make the forecast that is plotted

_OVERLAY = PlotUsage(("name",), overlays=True, takes_names=True)
_OF_INTERVALS = PlotUsage(("event",))
_OF_FORECAST = PlotUsage(("name", *_FORECAST_FLAGS))
# By the name of the function in `hmmcr.plots`, with `-` for `_`.
PLOTS = {
    "life-cycle": PlotUsage(),
    "abundance": PlotUsage(("name", "expected", "published"), overlays=True, takes_names=True),
    "turnover": PlotUsage(),
    "sighting": _OVERLAY,
    "ogive": _OVERLAY,
    "rates": _OVERLAY,
    "year-factors": _OVERLAY,
    "estimates": _OVERLAY,
    "against": PlotUsage(("name", "covariate"), overlays=True),
    "counts": PlotUsage(("event", "new")),
    "intervals": _OF_INTERVALS,
    "mean-intervals": _OF_INTERVALS,
    "intervals-by-year": _OF_INTERVALS,
    "animal": PlotUsage(("id",)),
    "forecast": _OF_FORECAST,
    "trajectories": _OF_FORECAST,
}


def add(commands: Commands) -> None:
    """Declare `plot`. A flag that is not given is None or empty, so that one that does not apply can be refused."""
    parser = command(commands, "plot", "Save one figure from fits or posteriors.", run)
    parser.add_argument("plot", metavar="PLOT", choices=PLOTS, help=", ".join(PLOTS))
    parser.add_argument("fits", metavar="FIT", nargs="+", help="saved fits or posteriors")
    parser.add_argument("--out", metavar="FILE", required=True, help="a .png, .svg or .pdf")
    parser.add_argument("--name", action="append", default=[], metavar="NAME", help="what to plot; repeatable")
    parser.add_argument("--expected", action="store_true", default=None, help="expected numbers, not the animals alive")
    add_published(parser)
    parser.add_argument("--covariate", metavar="NAME", help="for against: what goes along the bottom")
    parser.add_argument("--event", metavar="EVENT", help="for counts and intervals")
    parser.add_argument("--new", action="store_true", default=None, help="count first sightings only")
    parser.add_argument("--id", metavar="ID", help="the animal")
    parser.add_argument("--to", type=int, metavar="YEAR", help="the last year of a forecast")
    parser.add_argument("--seed", type=int, metavar="N", help="for a forecast (default: 0)")
    add_scenario(parser)


def add_published(parser: argparse.ArgumentParser) -> None:
    """Earlier estimates, for a figure of abundance."""
    parser.add_argument(
        "--published",
        metavar="FILE",
        help="draw earlier estimates too: a table of year, estimate and, if given, lower and upper",
    )


def run(args: argparse.Namespace) -> Output:
    """Draw one plot, and save it."""
    usage = PLOTS[args.plot]
    _refuse_other_flags(args, usage)
    _check_needs(args, usage)
    refuse_repeats(args.fits)

    from hmmcr import plots
    from hmmcr.plots import figure_files

    figure_files.checked_format(args.out)
    plot = getattr(plots, args.plot.replace("-", "_"))
    subject = _subject(args, usage)
    keywords = _keywords(args, usage)
    figure_files.save(lambda ax: plot(subject, **keywords, ax=ax), args.out)
    return Output({"figure": args.out}, f"Saved {args.out}.")


def _is_given(args: argparse.Namespace, flag: str) -> bool:
    return getattr(args, flag) not in (None, [])


def _refuse_other_flags(args: argparse.Namespace, usage: PlotUsage) -> None:
    for flag in ("name", *_PLAIN_FLAGS, *_FORECAST_FLAGS):
        if _is_given(args, flag) and flag not in usage.flags:
            raise HmmcrError(f"plot {args.plot}: --{flag} does not apply.")


def _check_needs(args: argparse.Namespace, usage: PlotUsage) -> None:
    """Refuse too many fits or names, and the lack of a flag that the plot needs."""
    place = f"plot {args.plot}"
    if args.plot == "against" and (len(args.name) != 1 or args.covariate is None):
        raise HmmcrError(f"{place}: give one --name, and a --covariate.")
    if not usage.overlays and (len(args.fits) > 1 or len(args.name) > 1):
        raise HmmcrError(f"{place}: give one fit, and at most one --name.")
    if args.plot == "animal" and args.id is None:
        raise HmmcrError(f"{place}: give --id ID.")
    needs_forecast = args.plot == "forecast" or any(_is_given(args, flag) for flag in _FORECAST_FLAGS)
    if needs_forecast and args.to is None:
        raise HmmcrError(f"{place}: give --to YEAR.")


def _subject(args: argparse.Namespace, usage: PlotUsage) -> object:
    """The plot's first argument: all the fits, the only one, or its forecast."""
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.forecasting.future_numbers import forecast

    fits = load_fits_or_posteriors(args.fits)
    if usage.overlays:
        return fits
    (source,) = fits.values()
    if args.to is not None:
        return forecast(source, args.to, scenarios=scenarios_of(args), seed=args.seed or 0)
    if args.plot == "trajectories" and isinstance(source, Fit):
        raise HmmcrError("plot trajectories: give a posterior, or --to YEAR for a fit's forecast.")
    return source


def _keywords(args: argparse.Namespace, usage: PlotUsage) -> dict[str, Any]:
    """The plot's other arguments."""
    keywords = {flag: getattr(args, flag) for flag in _PLAIN_FLAGS if _is_given(args, flag)}
    if usage.takes_names:
        keywords["names"] = args.name
    elif args.name:
        (keywords["name"],) = args.name
    return keywords
