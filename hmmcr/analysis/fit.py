"""A fitted model."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.analysis import storage, summaries
from hmmcr.analysis.intervals import FIXED, Uncertainty
from hmmcr.analysis.prediction import Estimate, Estimator, Predictions
from hmmcr.analysis.quantities import Quantity
from hmmcr.analysis.stages import Ids, lifelong_probabilities, stage_paths, stage_probabilities
from hmmcr.data.arrays import from_xarray
from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.declaration import Model
from hmmcr.graph.loading import from_toml
from hmmcr.inference.optimum import Optimum, one_thread
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.frame import Bases, Yearly
from hmmcr.likelihood.terms import Array
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, collecting_warnings, warn
from hmmcr.support.files import PathLike

KIND = "fit"
_AXES = {
    "root": ("coordinate", "direction"),
    "flat": ("coordinate", "flat_direction"),
    "start_values": ("start",),
    "rivals": ("rival", "coordinate"),
    "supported": ("supported_point", "coordinate"),
}


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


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
    bases: Bases = attrs.Factory(dict)
    """The knots of each spline and the constants of each polynomial, once a fit has settled them."""
    skipped_years: Mapping[str, Sequence[int]] = attrs.Factory(dict)
    """By parameter, the years that a prior on its mean passes over, since the data do not determine it there."""

    def bound(self, model: Model, catalogue: Catalogue, horizon: int | None = None) -> Binding:
        return Binding(model, catalogue, self.likelihood, self.yearly, horizon, self.bases, self.skipped_years)

    def as_plain(self) -> dict[str, Any]:
        """Without the later fields that are empty, so that the record of a study stays valid."""
        later = ("bases", "skipped_years")
        return {key: value for key, value in attrs.asdict(self).items() if value or key not in later}


@attrs.define(eq=False, repr=False, slots=False)
class Fit:
    """What `hmmcr.fit` gives. docs/fitting.md lists the public attributes."""

    model: Model
    catalogue: Catalogue
    settings: Settings
    _optimum: Optimum
    _coordinates: list[str]
    estimates: xr.Dataset
    """By name: estimate, se, lower, upper and note."""
    abundance: xr.Dataset | None
    """The same by name and year, under the population likelihood."""
    parts: dict[str, float]
    """They sum to the objective."""
    confounded: list[list[str]]
    warnings: list[str] = attrs.Factory(list)

    @property
    def objective(self) -> float:
        return self._optimum.value

    @property
    def converged(self) -> bool:
        return self._optimum.converged

    @property
    def loglik(self) -> float:
        """Without penalties, and with any random effects integrated out."""
        return -sum(value for name, value in self.parts.items() if not name.endswith(" penalty"))

    @property
    def n_parameters(self) -> int:
        return self._optimum.n_parameters

    @property
    def aic(self) -> float:
        return 2 * (self.n_parameters - self.loglik)

    @property
    def conditional_loglik(self) -> float:
        """Of the histories, with the random effects at their estimates."""
        return -sum(value for name, value in self.parts.items() if name.endswith(" histories"))

    @property
    def effective_parameters(self) -> float:
        return self._optimum.effective_parameters

    @property
    def conditional_aic(self) -> float:
        return 2 * (self.effective_parameters - self.conditional_loglik)

    def stages(self, ids: Ids = None, draws: int = 0, seed: int = 0) -> xr.DataArray:
        """The probability of each stage, by id and year. With `draws`, averaged over parameter uncertainty."""
        found = stage_probabilities(self._uncertainty.binding, self._points(draws, seed), ids)
        uncertainty = self._uncertainty
        loose = uncertainty.flat.sum(axis=1) + uncertainty.uninformed
        if loose.any() and not draws:
            moved = stage_probabilities(uncertainty.binding, (uncertainty.point + 0.003 * loose)[None], ids)
            if abs(moved - found).max() > 1e-4:
                warn("Some stage probabilities rest on parameters that are confounded or have no information.")
        return found

    def traits(self, ids: Ids = None, draws: int = 0, seed: int = 0) -> xr.Dataset:
        """By id, the probabilities of each trait's and stratum's levels, and of each year of birth."""
        return lifelong_probabilities(self._uncertainty.binding, self._points(draws, seed), ids)

    def paths(self, ids: Ids = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Each animal's most likely sequence of stages or, with `draws`, sampled ones."""
        return stage_paths(self._uncertainty.binding, self._uncertainty.point, ids, draws, seed)

    def predict(self, name: str, /, **levels: Any) -> xr.Dataset:
        """A parameter's estimate, se, lower, upper and note at any levels or covariate values.

        Each keyword is a variable, with one value or a list: `predict("phi", sex="F", mass=[20, 30])`. A list becomes a
        dimension. So does a factor that the parameter differs with and that is not given. A numeric covariate of the
        animals that is not given is at its mean, and a random effect whose levels are not given is zero.
        """
        return Predictions([estimator_of(self)]).on_grid(name, levels)

    @cached_property
    def covariance(self) -> xr.DataArray:
        """Of the estimates on their natural scale, by `name` and `other`. NaN where one has no standard error."""
        names, errors = self.estimates["name"].values.tolist(), self.estimates["se"].values
        rows = self._uncertainty.lookup.rows
        known = [k for k, name in enumerate(names) if name in rows]
        root = np.full((len(names), self._uncertainty.root.shape[1]), np.nan)
        root[known] = self._uncertainty.natural_root([rows[names[k]] for k in known])
        covariance = root @ root.T
        covariance[np.isnan(errors)] = covariance[:, np.isnan(errors)] = np.nan
        is_fixed = self.estimates["note"].values == FIXED
        covariance[is_fixed] = covariance[:, is_fixed] = 0
        return xr.DataArray(covariance, {"name": names, "other": names}, ("name", "other"), name="covariance")

    def _points(self, draws: int, seed: int) -> Array:
        limits.check_count("draws", draws, 0)
        return self._uncertainty.draws(draws, np.random.default_rng(seed)) if draws else self._uncertainty.point[None]

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        """The model bound to the catalogue again, as a fit that was loaded or sent between processes needs."""
        with collecting_warnings():
            binding = self.settings.bound(self.model, self.catalogue)
        if binding.active == len(self._coordinates):
            value = binding.objective.value_and_gradient(self._optimum.point)[0]
            if np.isclose(value + self.parts.get("Laplace correction", 0), self.objective, rtol=1e-9, atol=1e-5):
                return Uncertainty(binding, self._optimum)
        raise HmmcrError(f"The saved estimates of {self.model.name} do not match its model and data; fit it again.")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_uncertainty"}

    def save(self, path: PathLike) -> None:
        """One netCDF file that holds the model, the data, the settings and the results."""
        storage.write(path, KIND, groups_of(self))

    def __repr__(self) -> str:
        return summaries.fit_text(self)

    def _repr_html_(self) -> str:
        return summaries.fit_html(self)


def uncertainty_of(fit: Fit) -> Uncertainty:
    """The way in for other analyses: it holds the binding, the optimum, the point and the covariance."""
    return fit._uncertainty


def estimator_of(fit: Fit) -> Estimator:
    uncertainty = fit._uncertainty

    def compute(quantities: list[Quantity]) -> list[Estimate]:
        # A population of a joint fit cannot be profiled on its own likelihood.
        with one_thread():
            table = uncertainty.predicted(quantities, may_profile=not fit.settings.joint_with)
        return list(map(Estimate, *(column.tolist() for column in table)))

    return Estimator(uncertainty.lookup, fit.estimates, compute)


def refuse_joint(fit: Fit, work: str) -> None:
    """For work that reads one catalogue's likelihood again, and so would lose the sharing in silence."""
    if fit.settings.joint_with:
        raise HmmcrError(f"{work}: {fit.model.name} is one population of a joint fit; use its own separate fit.")


def with_uncertainty(fit: Fit, uncertainty: Uncertainty) -> Fit:
    fit.__dict__["_uncertainty"] = uncertainty
    return fit


def groups_of(fit: Fit) -> dict[str, xr.Dataset]:
    fields = fit._optimum._asdict()
    arrays = {
        key: (_AXES.get(key, "coordinate"), value) for key, value in fields.items() if isinstance(value, np.ndarray)
    }
    facts = {key: value for key, value in fields.items() if key not in arrays}
    facts |= {"parts": fit.parts, "confounded": fit.confounded, "warnings": fit.warnings}
    texts = {
        "model": fit.model.to_toml(),
        "settings": storage.as_json(attrs.asdict(fit.settings)),
        "results": storage.as_json(facts),
    }
    groups = {
        "optimum": xr.Dataset(arrays, {"coordinate": np.array(fit._coordinates, str)}, texts),
        "catalogue": fit.catalogue.to_xarray(),
        "estimates": fit.estimates,
    }
    return groups if fit.abundance is None else groups | {"abundance": fit.abundance}


def fit_from(groups: dict[str, xr.Dataset], source: str) -> Fit:
    with storage.expecting_whole(source):
        saved = groups["optimum"]
        facts, settings = storage.from_json(saved.attrs["results"]), storage.from_json(saved.attrs["settings"])
        settings["yearly"] = {
            name: {int(year): value for year, value in series.items()} for name, series in settings["yearly"].items()
        }
        facts["supported"] = np.zeros((0, saved.sizes["coordinate"]))  # format 1 has none
        optimum = Optimum._make(saved[key].values if key in saved else facts[key] for key in Optimum._fields)
        return Fit(
            from_toml(saved.attrs["model"], source),
            from_xarray(groups["catalogue"]),
            Settings(**settings),
            optimum,
            saved["coordinate"].values.tolist(),
            groups["estimates"],
            groups.get("abundance"),
            facts["parts"],
            facts["confounded"],
            facts["warnings"],
        )
