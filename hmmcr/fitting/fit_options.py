"""The keywords of `hmmcr.fit`, for the functions that pass them on to many fits."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from hmmcr.data.catalogue import Catalogue
from hmmcr.fitting.arguments import ModelLike, as_seed, as_yearly, with_changes
from hmmcr.fitting.fitted_model import Fit
from hmmcr.fitting.maximum_likelihood import fit_model
from hmmcr.fitting.settings import Settings
from hmmcr.graph.declaration import Model
from hmmcr.graph.loading import model as checked_model
from hmmcr.support.errors import collecting_warnings, unknown

CHANGES = ("formulas", "fixed", "free", "tied", "priors", "weights", "between")  # these change the model
SETTINGS = ("yearly", "likelihood", "reml", "errors", "profile", "starts", "seed")  # these are fields of Settings
KEYWORDS = (*CHANGES, *SETTINGS, "drop_impossible")


class Request(NamedTuple):
    """All that a fit needs but its catalogue."""

    model: Model
    settings: Settings
    drop_impossible: bool

    def fit(self, catalogue: Catalogue) -> Fit:
        """The fit to a catalogue. Its warnings are kept in the fit, and not shown."""
        with collecting_warnings():
            return fit_model(self.model, catalogue, self.settings, self.drop_impossible)


def request(model: ModelLike, keywords: Mapping[str, Any], usual: Settings | None = None) -> Request:
    """A checked request. Settings that the keywords leave out, or give as None, are the `usual` ones."""
    for key in keywords:
        if key not in KEYWORDS:
            raise unknown("the options of the fit", "keyword", key, KEYWORDS)
    given = {key: value for key, value in keywords.items() if value is not None}

    changes = {key: given[key] for key in CHANGES if key in given}
    declared = with_changes(checked_model(model), changes)

    settings = {key: given[key] for key in SETTINGS if key in given}
    if "yearly" in settings:
        settings["yearly"] = as_yearly(settings["yearly"])
    if "seed" in settings:
        settings["seed"] = as_seed(settings["seed"])
    if usual is None:
        usual = Settings()
    return Request(declared, attrs.evolve(usual, **settings), drop_impossible=given.get("drop_impossible", False))
