"""`hmmcr study` and `hmmcr bootstrap`: simulating and fitting again, many times."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmcr.cli.flag_values import pairs, year_range
from hmmcr.cli.model_options import MODEL_HELP, add_fit_options, add_model, add_seed, fit_arguments, model_of
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fit
from hmmcr.cli.table_output import save_tables, tables_json
from hmmcr.cli.value_options import add_design, add_years, planned_visits, unsurveyed_years
from hmmcr.cli.worker_options import add_workers, executor_of
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable

if TYPE_CHECKING:
    from hmmcr.checking.replicates import Replicated
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.graph.declaration import Model


def add(commands: Commands) -> None:
    """Declare `study` and `bootstrap`."""
    study = command(commands, "study", "Simulate and refit many times: bias, coverage and convergence.", run_study)
    add_model(study, f"the model to simulate ({MODEL_HELP}), or a saved fit")
    study.add_argument("--params", metavar="FILE", help="JSON values to simulate; sd(NAME) is a random effect's spread")
    add_years(study, required=False)
    add_design(study)
    study.set_defaults(releases=None, known_traits=None)  # so that a study can tell whether they were given
    study.add_argument("--fitted", metavar="MODEL", help="the model to fit, if it is not the one simulated")
    study.add_argument(
        "--fitted-set", action="append", default=[], metavar="OPTION=VALUE", help="an option of the fitted model alone"
    )
    add_fit_options(study)
    _add_replication(study, default_replicates=200)

    bootstrap = command(commands, "bootstrap", "Percentile intervals by the parametric bootstrap.", run_bootstrap)
    bootstrap.add_argument("fit", metavar="FIT", help="a saved fit")
    add_seed(bootstrap, "everything random")
    _add_replication(bootstrap, default_replicates=1000)


def _add_replication(parser: argparse.ArgumentParser, default_replicates: int) -> None:
    parser.add_argument(
        "--replicates", type=int, default=default_replicates, metavar="N", help=f"default: {default_replicates}"
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="save the table as CSV or .xlsx, and beside it the replicates, for resuming",
    )
    add_workers(parser)


def run_study(args: argparse.Namespace) -> Output:
    """Simulate from a model or a saved fit, and fit each catalogue."""
    record = _record_path(args.out)

    from hmmcr.checking.studies import study

    source = _simulated_source(args)
    fitted = _fitted_model(args, source)
    options = _given_fit_options(args)
    no_survey = unsurveyed_years(args)
    years = year_range(args.years) if args.years else None
    with executor_of(args) as executor:
        result = study(
            source,
            args.params,
            years,
            replicates=args.replicates,
            fitted=fitted,
            no_survey=no_survey,
            releases=args.releases,
            known_traits=args.known_traits,
            visits=planned_visits(args),
            record=record,
            executor=executor,
            **options,
        )
    return _output(result, args.out)


def _simulated_source(args: argparse.Namespace) -> "Fit | Model":
    is_saved_fit = args.params is None and Path(args.model).is_file() and not args.model.endswith(".toml")
    if not is_saved_fit:
        return model_of(args)
    if args.set or (args.fitted_set and not args.fitted):
        raise HmmcrError(f"{args.model}: the options of a saved fit are settled; name a model with --fitted.")
    return load_fit(args.model)


def _fitted_model(args: argparse.Namespace, source: "Fit | Model") -> "Model | None":
    """The model to fit; None if it is the one simulated, unchanged."""
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.graph.loading import model

    if not args.fitted and not args.fitted_set:
        return None
    options = pairs(args.fitted_set, "--fitted-set", "OPTION=VALUE")
    if args.fitted:
        return model(args.fitted, options)
    assert not isinstance(source, Fit)  # its options are settled, so `_simulated_source` has refused it
    return model(source, options)


def _given_fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """Only those that are asked for, so that the others stay as they were in a saved fit."""
    always_passed = ("seed", "starts")  # zero is a value of these, and not a sign that they are absent
    return {keyword: value for keyword, value in fit_arguments(args).items() if value or keyword in always_passed}


def run_bootstrap(args: argparse.Namespace) -> Output:
    """Bootstrap a saved fit."""
    record = _record_path(args.out)
    fit = load_fit(args.fit)

    from hmmcr.checking.bootstrapping import bootstrap

    with executor_of(args) as executor:
        result = bootstrap(fit, seed=args.seed, replicates=args.replicates, record=record, executor=executor)
    return _output(result, args.out)


def _record_path(out: str | None) -> Path | None:
    """The file beside the table in which each replicate is kept, so that a run can resume."""
    if not out:
        return None
    return check_writable(out).with_suffix(".replicates.jsonl")


def _output(result: "Replicated", out: str | None) -> Output:
    if out:
        save_tables(out, result.estimates, result.abundance)
    facts = {"replicates": len(result.replicates.converged), "converged": result.converged, "failures": result.failures}
    return Output(facts | tables_json(result.estimates, result.abundance), repr(result))
