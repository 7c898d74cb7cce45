"""The keywords of `hmmcr.fit`, for the functions that pass them on to many fits."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from hmmcr.data.catalogue import Catalogue
from hmmcr.fitting.arguments import ModelLike, as_seed, as_yearly, with_changes
from hmmcr.fitting.fitted_model import Fit, Settings
from hmmcr.fitting.maximum_likelihood import fit_model
from hmmcr.graph.declaration import Model
from hmmcr.graph.loading import model as checked_model
from hmmcr.support.errors import collecting_warnings, unknown

CHANGES = ("formulas", "fixed", "free", "tied", "priors", "weights", "between")


class Request(NamedTuple):
    """All that a fit needs but its catalogue."""

    model: Model
    settings: Settings
    drop_impossible: bool

    def fit(self, catalogue: Catalogue) -> Fit:
        """Its warnings are kept in the fit, and not shown."""
        with collecting_warnings():
            return fit_model(self.model, catalogue, self.settings, self.drop_impossible)


def request(model: ModelLike, keywords: Mapping[str, Any], usual: Settings | None = None) -> Request:
    """Settings that the keywords leave out, or give as None, are the `usual` ones."""
    legal = [*CHANGES, "yearly", "likelihood", "reml", "errors", "profile", "starts", "seed", "drop_impossible"]
    for key in (key for key in keywords if key not in legal):
        raise unknown("the options of the fit", "keyword", key, legal)
    given = {key: value for key, value in keywords.items() if value is not None}
    declared = with_changes(checked_model(model), {key: given.pop(key) for key in CHANGES if key in given})
    readers = {
        "yearly": as_yearly,
        "seed": as_seed,
        "profile": lambda names: [names] if isinstance(names, str) else names,
    }
    given |= {key: read(given[key]) for key, read in readers.items() if key in given}
    drop_impossible = given.pop("drop_impossible", False)
    return Request(declared, attrs.evolve(usual or Settings(), **given), drop_impossible)
