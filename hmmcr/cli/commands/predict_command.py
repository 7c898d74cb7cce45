"""`hmmcr predict`."""

import argparse

from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fit
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable, write_csv
from hmmcr.support.text_tables import text_table


def add(commands: Commands) -> None:
    parser = command(commands, "predict", "A parameter at any levels or covariate values.", run)
    parser.add_argument("fits", nargs="+", metavar="FIT", help="a fit or a posterior; several fits are averaged")
    parser.add_argument(
        "--value", action="append", required=True, metavar="NAME", help="such as 'phi[sex=F,year=2001]'; repeatable"
    )
    parser.add_argument("--criterion", metavar="NAME", help="for the weights of several fits, as in select")
    parser.add_argument("--overdispersion", type=float, metavar="C", help="widens the errors, and weighs by qaic")
    parser.add_argument("--out", metavar="FILE", help="save the table as CSV")


def run(args: argparse.Namespace) -> Output:
    if args.out:
        check_writable(args.out)

    from hmmcr.api import load
    from hmmcr.bayes.posterior import predictions_of
    from hmmcr.estimates.prediction import Predictions
    from hmmcr.estimates.result_tables import as_rows
    from hmmcr.fitting.fit_summaries import estimates_json
    from hmmcr.fitting.fitted_model import Fit, estimator_of
    from hmmcr.selection.averaging import averaged_predictions
    from hmmcr.selection.criteria import ranked
    from hmmcr.selection.same_data import labelled

    weights = {}
    if len(args.fits) > 1 or args.overdispersion is not None:
        fits = dict(zip(labelled(args.fits), map(load_fit, args.fits), strict=True))
        best_first, ranking = ranked(fits, args.criterion, args.overdispersion)
        predictions = averaged_predictions(best_first, ranking, args.overdispersion or 1.0)
        weights = dict(zip(ranking["model"].values.tolist(), ranking["weight"].values.tolist(), strict=True))
    elif args.criterion:
        raise HmmcrError("--criterion weighs several fits, and only one is given.")
    else:
        result = load(args.fits[0])
        predictions = Predictions([estimator_of(result)]) if isinstance(result, Fit) else predictions_of(result)

    table = predictions.by_name(args.value)
    if args.out:
        write_csv(args.out, *as_rows(table))
    sections = [text_table(*as_rows(table)), *table.attrs["notes"]]
    if len(weights) > 1:
        sections.append(text_table(["averaged over", "weight"], [list(each) for each in weights.items()]))
    found = {"estimates": estimates_json(table), "weights": weights, "notes": table.attrs["notes"]}
    return Output(found, "\n\n".join(sections))
