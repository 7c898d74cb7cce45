"""`hmmcr predict`."""

import argparse
from typing import TYPE_CHECKING

from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_rival_fits
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable
from hmmcr.support.spreadsheets import write_table
from hmmcr.support.text_tables import text_table

if TYPE_CHECKING:
    from hmmcr.estimates.prediction import Predictions


def add(commands: Commands) -> None:
    """Declare `predict`."""
    parser = command(commands, "predict", "A parameter at any levels or covariate values.", run)
    parser.add_argument("fits", nargs="+", metavar="FIT", help="a fit or a posterior; several fits are averaged")
    parser.add_argument(
        "--value", action="append", required=True, metavar="NAME", help="such as 'phi[sex=F,year=2001]'; repeatable"
    )
    parser.add_argument("--criterion", metavar="NAME", help="for the weights of several fits, as in select")
    parser.add_argument("--overdispersion", type=float, metavar="C", help="widens the errors, and weighs by qaic")
    parser.add_argument("--out", metavar="FILE", help="save the table as CSV or .xlsx")


def run(args: argparse.Namespace) -> Output:
    """Predict from one fit or posterior, or from the average of several fits."""
    if args.out:
        check_writable(args.out)

    from hmmcr.estimates.result_tables import as_rows
    from hmmcr.fitting.fit_summaries import estimates_json

    # Overdispersion widens the errors of an average, so with it a single fit is an average of one.
    if len(args.fits) > 1 or args.overdispersion is not None:
        predictions, weights = _averaged(args)
    elif args.criterion:
        raise HmmcrError("--criterion weighs several fits, and only one is given.")
    else:
        predictions = _of_one(args.fits[0])
        weights = {}

    table = predictions.by_name(args.value)
    header, rows = as_rows(table)
    if args.out:
        write_table(args.out, header, rows)
    sections = [text_table(header, rows), *table.attrs["notes"]]
    if len(weights) > 1:
        sections.append(text_table(["averaged over", "weight"], weights.items()))
    as_json = {"estimates": estimates_json(table), "weights": weights, "notes": table.attrs["notes"]}
    return Output(as_json, "\n\n".join(sections))


def _averaged(args: argparse.Namespace) -> tuple["Predictions", dict[str, float]]:
    """The predictions of the fits' average, and each fit's weight in it."""
    from hmmcr.selection.averaging import averaged_predictions
    from hmmcr.selection.criteria import ranked

    best_first, ranking = ranked(load_rival_fits(args.fits), args.criterion, args.overdispersion)
    predictions = averaged_predictions(best_first, ranking, args.overdispersion or 1.0)
    weights = dict(zip(ranking["model"].values.tolist(), ranking["weight"].values.tolist(), strict=True))
    return predictions, weights


def _of_one(path: str) -> "Predictions":
    from hmmcr.api import load
    from hmmcr.bayes.posterior import predictions_of
    from hmmcr.estimates.prediction import Predictions
    from hmmcr.fitting.fitted_model import Fit, estimator_of

    result = load(path)
    if isinstance(result, Fit):
        return Predictions([estimator_of(result)])
    return predictions_of(result)
