"""`hmmcr study` and `hmmcr bootstrap`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmcr.cli.commands.simulate_command import add_design, add_years, skipped_years
from hmmcr.cli.model_options import MODEL_HELP, add_fit_options, add_model, fit_arguments, model_of, pairs, year_range
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fit, save_tables, tables_json
from hmmcr.cli.worker_options import add_workers, executor_of
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable

if TYPE_CHECKING:
    from hmmcr.checking.replicates import Replicated


def add(commands: Commands) -> None:
    study = command(commands, "study", "Simulate and refit many times: bias, coverage and convergence.", run_study)
    add_model(study, f"the model to simulate ({MODEL_HELP}), or a saved fit")
    study.add_argument("--params", metavar="FILE", help="JSON values to simulate; sd(NAME) is a random effect's spread")
    add_years(study, required=False)
    add_design(study)
    study.set_defaults(releases=None, known_traits=None)
    study.add_argument("--fitted", metavar="MODEL", help="the model to fit, if it is not the one simulated")
    study.add_argument(
        "--fitted-set", action="append", default=[], metavar="OPTION=VALUE", help="an option of the fitted model alone"
    )
    add_fit_options(study)

    bootstrap = command(commands, "bootstrap", "Percentile intervals by the parametric bootstrap.", run_bootstrap)
    bootstrap.add_argument("fit", metavar="FIT", help="a saved fit")
    bootstrap.add_argument("--seed", type=int, default=0, metavar="N", help="for everything random (default: 0)")
    for parser, usual in ((study, 200), (bootstrap, 1000)):
        parser.add_argument("--replicates", type=int, default=usual, metavar="N", help=f"default: {usual}")
        parser.add_argument(
            "--out",
            metavar="FILE",
            help="save the table as CSV, and beside it the replicates, so that a run can resume",
        )
        add_workers(parser)


def run_study(args: argparse.Namespace) -> Output:
    record = _record(args)
    from hmmcr.checking.studies import study
    from hmmcr.graph.loading import model

    of_fit = args.params is None and Path(args.model).is_file() and not args.model.endswith(".toml")
    if of_fit and (args.set or (args.fitted_set and not args.fitted)):
        raise HmmcrError(f"{args.model}: the options of a saved fit are settled; name a model with --fitted.")
    source: Any = load_fit(args.model) if of_fit else model_of(args)
    fitted = None
    if args.fitted or args.fitted_set:
        fitted = model(args.fitted or source, pairs(args.fitted_set, "--fitted-set", "OPTION=VALUE"))
    # What is not asked for stays as it was in a saved fit.
    options = {key: value for key, value in fit_arguments(args).items() if value or key in ("seed", "starts")}
    options |= {"no_survey": skipped_years(args), "releases": args.releases, "known_traits": args.known_traits}
    years = year_range(args.years) if args.years else None
    with executor_of(args) as executor:
        options |= {"replicates": args.replicates, "fitted": fitted, "record": record, "executor": executor}
        return _output(study(source, args.params, years, **options), args.out)


def run_bootstrap(args: argparse.Namespace) -> Output:
    record, fit = _record(args), load_fit(args.fit)
    from hmmcr.checking.bootstrapping import bootstrap

    with executor_of(args) as executor:
        result = bootstrap(fit, seed=args.seed, replicates=args.replicates, record=record, executor=executor)
    return _output(result, args.out)


def _record(args: argparse.Namespace) -> Path | None:
    return check_writable(args.out).with_suffix(".replicates.jsonl") if args.out else None


def _output(result: "Replicated", out: str | None) -> Output:
    if out:
        save_tables(out, result.estimates, result.abundance)
    facts = {"replicates": len(result.replicates.converged), "converged": result.converged, "failures": result.failures}
    return Output(facts | tables_json(result.estimates, result.abundance), repr(result))
