"""What a fit needs besides its model and its catalogue."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.declaration import Model
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.frame import Bases, Yearly
from hmmcr.support.errors import unknown

SIMULATED, HESSIAN = "simulated", "hessian"


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _check_errors(_: Any, __: Any, errors: str | None) -> None:
    if errors not in (None, SIMULATED, HESSIAN):
        raise unknown("errors", "choice", errors, (SIMULATED, HESSIAN))


@attrs.frozen(kw_only=True)
class Settings:
    likelihood: str | None = None
    yearly: Yearly = attrs.Factory(dict)
    reml: bool = False
    starts: int | None = None
    seed: int = 0
    profile: tuple[str, ...] = attrs.field(default=(), converter=_names)
    joint_with: tuple[str, ...] = attrs.field(default=(), converter=_names)
    """The fingerprints of the other catalogues, if this is one population of a joint fit."""
    errors: str | None = attrs.field(default=None, validator=_check_errors)
    """None until a fit has chosen, and in a fit of format 1, whose errors are the Hessian's."""
    bases: Bases = attrs.Factory(dict)
    """The knots of each spline and the constants of each polynomial, once a fit has settled them."""
    skipped_years: Mapping[str, Sequence[int]] = attrs.Factory(dict)
    """By parameter, the years that a prior on its mean passes over, since the data do not determine it there."""

    def bound(self, model: Model, catalogue: Catalogue, horizon: int | None = None) -> Binding:
        return Binding(model, catalogue, self.likelihood, self.yearly, horizon, self.bases, self.skipped_years)

    def as_plain(self) -> dict[str, Any]:
        """Without the later fields where they change nothing, so that the record of a study stays valid."""
        plain, later = attrs.asdict(self), ("errors", "bases", "skipped_years")
        return {key: value for key, value in plain.items() if key not in later or (value and value != HESSIAN)}
