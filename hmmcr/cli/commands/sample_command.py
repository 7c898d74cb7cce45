"""`hmmcr sample`."""

import argparse
from typing import Any

from hmmcr.cli.flag_values import pairs
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.support.files import check_writable
from hmmcr.support.spreadsheets import check_result_name, write_table

_PRIOR_FORM = "'NAME ~ DISTRIBUTION'"


def add(commands: Commands) -> None:
    """Declare `sample`."""
    parser = command(commands, "sample", "Sample the Bayesian posterior, starting from a fit.", run)
    parser.add_argument("fit", metavar="FIT", help="a saved fit")
    parser.add_argument("--seed", type=int, required=True, metavar="N", help="the same seed gives the same draws")
    parser.add_argument("--individual", action="store_true", help="sample whole populations, each young with a mother")
    parser.add_argument("--chains", type=int, default=4, metavar="N", help="default: 4")
    parser.add_argument("--draws", type=int, metavar="N", help="kept from each chain")
    parser.add_argument("--warmup", type=int, metavar="N", help="run first in each chain, and not kept")
    parser.add_argument(
        "--prior", action="append", default=[], metavar=_PRIOR_FORM, help="such as 'S ~ beta(20, 2)'; repeatable"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="the most chains to run at once (default: all cores)")
    parser.add_argument("--out", metavar="POSTERIOR", help="save the posterior as one netCDF file")
    parser.add_argument("--csv", metavar="FILE", help="save its tables as CSV, or as a workbook if FILE ends in .xlsx")


def run(args: argparse.Namespace) -> Output:
    """Sample from a saved fit's model and data, and give the posterior's summary."""
    if args.out:
        check_result_name(args.out)
    if args.csv:
        check_writable(args.csv)
    priors = pairs(args.prior, "--prior", _PRIOR_FORM, separator="~")

    from hmmcr.api import load
    from hmmcr.bayes.posterior_summaries import posterior_json, posterior_rows
    from hmmcr.bayes.sampling import sample

    fit: Any = load(args.fit)  # `sample` itself refuses a posterior
    posterior = sample(
        fit,
        seed=args.seed,
        individual=args.individual,
        chains=args.chains,
        draws=args.draws,
        warmup=args.warmup,
        priors=priors,
        workers=args.workers,
    )
    if args.out:
        posterior.save(args.out)
    if args.csv:
        write_table(args.csv, *posterior_rows(posterior))
    lines = [line for line in repr(posterior).splitlines() if line not in posterior.warnings]  # they have been shown
    return Output(posterior_json(posterior), "\n".join(lines))
