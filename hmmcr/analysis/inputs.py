"""The forms in which the public functions take their arguments."""

from numbers import Integral
from typing import Any

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.reading import read
from hmmcr.data.yearly import read_yearly
from hmmcr.graph.declaration import Model
from hmmcr.likelihood.frame import Yearly
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import PathLike

ModelLike = Model | PathLike


def as_catalogue(source: Any) -> Catalogue:
    return source if isinstance(source, Catalogue) else read(source)


def as_yearly(source: Any) -> Yearly:
    return {} if source is None or (isinstance(source, dict) and not source) else read_yearly(source)


def as_seed(seed: Any) -> int:
    if not isinstance(seed, Integral) or seed < 0:
        raise HmmcrError(f"seed: give a whole number that is zero or more, not {seed!r}.")
    return int(seed)
