"""What a fit needs besides its model and its catalogue."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.declaration import Model
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.frame import Bases, Yearly
from hmmcr.support.errors import unknown

# The two sources of the errors of numbers of animals.
SIMULATED = "simulated"
HESSIAN = "hessian"


def _as_names(names: Iterable[str]) -> tuple[str, ...]:
    """A lone string is one name, and not its letters."""
    return (names,) if isinstance(names, str) else tuple(names)


def _check_errors(_settings: object, _field: object, errors: str | None) -> None:
    if errors not in (None, SIMULATED, HESSIAN):
        raise unknown("errors", "choice", errors, (SIMULATED, HESSIAN))


@attrs.frozen(kw_only=True)
class Settings:
    """The keywords of `hmmcr.fit` that do not change the model, and the choices that a fit then makes."""

    likelihood: str | None = None
    yearly: Yearly = attrs.Factory(dict)
    reml: bool = False
    starts: int | None = None
    seed: int = 0
    profile: tuple[str, ...] = attrs.field(default=(), converter=_as_names)
    joint_with: tuple[str, ...] = attrs.field(default=(), converter=_as_names)
    """The fingerprints of the other catalogues, if this is one population of a joint fit."""
    errors: str | None = attrs.field(default=None, validator=_check_errors)
    """None until a fit has chosen, and in a fit of format 1, whose errors are the Hessian's."""
    bases: Bases = attrs.Factory(dict)
    """The knots of each spline and the constants of each polynomial, once a fit has settled them."""
    skipped_years: Mapping[str, Sequence[int]] = attrs.Factory(dict)
    """By parameter, the years that a prior on its mean passes over, since the data do not determine it there."""
    fineness: int = 0
    """Which grid integrates any (1|id), once a fit has found one that is fine enough."""

    def bound(self, model: Model, catalogue: Catalogue, horizon: int | None = None) -> Binding:
        """The model bound to the catalogue with these settings. A `horizon` runs the years on past the catalogue's."""
        return Binding(
            model,
            catalogue,
            likelihood=self.likelihood,
            yearly=self.yearly,
            horizon=horizon,
            bases=self.bases,
            skipped_years=self.skipped_years,
            fineness=self.fineness,
        )

    def as_plain(self) -> dict[str, Any]:
        """The fields, less those that format 1 lacks where they change nothing. So a study's record stays valid."""
        plain = attrs.asdict(self)
        if self.errors != SIMULATED:
            del plain["errors"]
        if not self.bases:
            del plain["bases"]
        if not self.skipped_years:
            del plain["skipped_years"]
        if not self.fineness:
            del plain["fineness"]
        return plain
