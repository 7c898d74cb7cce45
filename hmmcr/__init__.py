"""Hidden-Markov capture-recapture: declare a life cycle, and fit it to a catalogue of sightings.

The names in `__all__` are the public interface. Start with `read`, `model` and `fit`. Each name is imported when it is
first used, so that `import hmmcr` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Catalogue",
    "Derived",
    "Event",
    "Fit",
    "HmmcrError",
    "HmmcrWarning",
    "Model",
    "Option",
    "Pairs",
    "Parameter",
    "Penalty",
    "Posterior",
    "Stage",
    "Strata",
    "Unmarked",
    "average",
    "bootstrap",
    "borrow",
    "check",
    "compare",
    "evaluate",
    "fit",
    "fit_all",
    "fit_joint",
    "forecast",
    "gof",
    "identify",
    "likelihood_ratio",
    "load",
    "model",
    "objective",
    "plots",
    "project",
    "read",
    "sample",
    "select",
    "simulate",
    "study",
    "sweep",
    "write_report",
]

# The module that defines each public name.
_HOMES = {
    "api": ["evaluate", "fit", "load", "objective", "project", "simulate"],
    "bayes.posterior": ["Posterior"],
    "bayes.sampling": ["sample"],
    "checking.bootstrapping": ["bootstrap"],
    "checking.contingency.catalogue_tests": ["gof"],
    "checking.goodness_of_fit": ["check"],
    "checking.identifiability": ["identify"],
    "checking.studies": ["study"],
    "data.catalogue": ["Catalogue"],
    "data.reading": ["read"],
    "fitting.fitted_model": ["Fit"],
    "forecasting.future_numbers": ["forecast"],
    "graph.declaration": [
        "Derived",
        "Event",
        "Model",
        "Option",
        "Pairs",
        "Parameter",
        "Penalty",
        "Stage",
        "Strata",
        "Unmarked",
    ],
    "graph.loading": ["model"],
    "populations.borrowing": ["borrow"],
    "populations.comparison": ["compare"],
    "populations.joint_fits": ["fit_joint"],
    "report.page": ["write_report"],
    "selection.criteria": ["average", "likelihood_ratio", "select"],
    "selection.model_sets": ["fit_all", "sweep"],
    "support.errors": ["HmmcrError", "HmmcrWarning"],
}

if TYPE_CHECKING:
    # Editors and type checkers read these. They must not see `__getattr__`, or a misspelt name would pass.
    from hmmcr import plots
    from hmmcr.api import evaluate, fit, load, objective, project, simulate
    from hmmcr.bayes.posterior import Posterior
    from hmmcr.bayes.sampling import sample
    from hmmcr.checking.bootstrapping import bootstrap
    from hmmcr.checking.contingency.catalogue_tests import gof
    from hmmcr.checking.goodness_of_fit import check
    from hmmcr.checking.identifiability import identify
    from hmmcr.checking.studies import study
    from hmmcr.data.catalogue import Catalogue
    from hmmcr.data.reading import read
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.forecasting.future_numbers import forecast
    from hmmcr.graph.declaration import (
        Derived,
        Event,
        Model,
        Option,
        Pairs,
        Parameter,
        Penalty,
        Stage,
        Strata,
        Unmarked,
    )
    from hmmcr.graph.loading import model
    from hmmcr.populations.borrowing import borrow
    from hmmcr.populations.comparison import compare
    from hmmcr.populations.joint_fits import fit_joint
    from hmmcr.report.page import write_report
    from hmmcr.selection.criteria import average, likelihood_ratio, select
    from hmmcr.selection.model_sets import fit_all, sweep
    from hmmcr.support.errors import HmmcrError, HmmcrWarning
else:

    def __getattr__(name: str) -> object:
        if name == "plots":
            return import_module("hmmcr.plots")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"hmmcr.{home}"), name)
        raise AttributeError(f"module 'hmmcr' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
