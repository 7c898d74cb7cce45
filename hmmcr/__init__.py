"""Hidden-Markov capture-recapture. The names in `__all__` are the public interface; each is imported on first use."""

from importlib import import_module
from typing import Any

_HOMES = {
    "analysis.bootstrapping": ["bootstrap"],
    "analysis.borrowing": ["borrow"],
    "analysis.comparison": ["compare"],
    "analysis.fit": ["Fit"],
    "analysis.forecasting": ["forecast"],
    "analysis.goodness": ["check"],
    "analysis.identifiability": ["identify"],
    "analysis.joint": ["fit_joint"],
    "analysis.model_sets": ["fit_all", "sweep"],
    "analysis.posterior": ["Posterior"],
    "analysis.sampling": ["sample"],
    "analysis.selection": ["average", "likelihood_ratio", "select"],
    "analysis.studies": ["study"],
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
        return import_module("hmmcr.report.plots")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hmmcr.{home}"), name)
    raise AttributeError(f"module 'hmmcr' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
