"""The forms in which the public functions take their arguments."""

from collections.abc import Mapping
from typing import Any

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.pair_covariates import read_between
from hmmcr.data.reading import read
from hmmcr.data.yearly_covariates import read_yearly
from hmmcr.graph.changes import changed
from hmmcr.graph.declaration import Model
from hmmcr.parameters.frame import Yearly
from hmmcr.support import limits
from hmmcr.support.files import PathLike

ModelLike = Model | PathLike


def as_catalogue(source: Any) -> Catalogue:
    return source if isinstance(source, Catalogue) else read(source)


def as_yearly(source: Any) -> Yearly:
    return {} if source is None or (isinstance(source, dict) and not source) else read_yearly(source)


def as_seed(seed: Any) -> int:
    limits.check_count("seed", seed, 0)
    return int(seed)


def with_changes(model: Model, changes: Mapping[str, Any]) -> Model:
    """`changes` are the keywords of `fit` that change the model."""
    return changed(model, **{**changes, "between": read_between(changes.get("between"))})
