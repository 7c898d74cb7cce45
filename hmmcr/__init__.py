"""Hidden-Markov capture-recapture. The names in `__all__` are the public interface; each is imported on first use."""

from importlib import import_module
from typing import Any

_HOMES = {
    "checking.bootstrapping": ["bootstrap"],
    "populations.borrowing": ["borrow"],
    "populations.comparison": ["compare"],
    "fitting.fitted_model": ["Fit"],
    "forecasting.future_numbers": ["forecast"],
    "checking.goodness_of_fit": ["check"],
    "checking.identifiability": ["identify"],
    "populations.joint_fits": ["fit_joint"],
    "selection.model_sets": ["fit_all", "sweep"],
    "bayes.posterior": ["Posterior"],
    "bayes.sampling": ["sample"],
    "selection.criteria": ["average", "likelihood_ratio", "select"],
    "checking.studies": ["study"],
    "api": ["evaluate", "fit", "load", "objective", "project", "simulate"],
    "data.catalogue": ["Catalogue"],
    "data.reading": ["read"],
    "graph.declaration": ["Derived", "Event", "Model", "Option", "Pairs", "Parameter", "Penalty", "Stage", "Strata"],
    "graph.loading": ["model"],
    "report.page": ["write_report"],
    "support.errors": ["HmmcrError", "HmmcrWarning"],
}

__all__ = sorted(["plots", *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("hmmcr.plots")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hmmcr.{home}"), name)
    raise AttributeError(f"module 'hmmcr' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
