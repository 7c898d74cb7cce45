"""A fitted model."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.abundance import sandwich
from hmmcr.abundance.counter import Realised
from hmmcr.abundance.known_alive import known_alive
from hmmcr.abundance.realised import realised_numbers
from hmmcr.abundance.simulated_errors import Errors, Rebinder, errors_from, lives_are_linked, trials
from hmmcr.data.catalogue import Catalogue
from hmmcr.data.labelled_arrays import from_xarray
from hmmcr.estimates.intervals import FIXED, Uncertainty
from hmmcr.estimates.prediction import Estimate, Estimator, Predictions
from hmmcr.estimates.quantities import DERIVED, Quantity
from hmmcr.estimates.stage_probabilities import Ids, lifelong_probabilities, stage_paths, stage_probabilities
from hmmcr.fitting import fit_summaries, netcdf
from hmmcr.fitting.settings import HESSIAN, SIMULATED, Settings
from hmmcr.graph.declaration import Model
from hmmcr.graph.loading import from_toml
from hmmcr.inference.multistart import Optimum, one_thread
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, collecting_warnings, warn
from hmmcr.support.executors import Workers
from hmmcr.support.files import PathLike
from hmmcr.tape.terms import Array

KIND = "fit"
_AXES = {
    "root": ("coordinate", "direction"),
    "flat": ("coordinate", "flat_direction"),
    "start_values": ("start",),
    "rivals": ("rival", "coordinate"),
    "supported": ("supported_point", "coordinate"),
}


@attrs.define(eq=False, repr=False, slots=False)
class Fit:
    """What `hmmcr.fit` gives. docs/fitting.md lists the public attributes.

    A fit of a set is finished when its tables are first read: its errors are simulated, and its animals counted.
    """

    model: Model
    catalogue: Catalogue
    settings: Settings
    _optimum: Optimum
    _coordinates: list[str]
    _estimates: xr.Dataset
    _abundance: xr.Dataset | None
    parts: dict[str, float]
    """They sum to the objective."""
    confounded: list[list[str]]
    warnings: list[str] = attrs.Factory(list)
    _is_finished: bool = False
    _steps: Array | None = None
    """The errors of the coordinates in simulated populations."""
    _realised: Realised | None = None

    @cached_property
    def estimates(self) -> xr.Dataset:
        """By name: estimate, se, lower, upper and note."""
        finish([self])
        if self._realised is None or self.settings.errors is None:
            return self._estimates
        single = self._realised.single[list(Estimate._fields)]
        labels = {"kind": DERIVED, "link": "identity"}
        single = single.assign_coords(
            {key: ("name", np.full(single.sizes["name"], label)) for key, label in labels.items()}
        )
        return xr.concat([self._estimates, single], "name")

    @property
    def abundance(self) -> xr.Dataset | None:
        """The numbers that the fitted rates lead one to expect, by name and year, under the population likelihood."""
        finish([self])
        return self._abundance

    @property
    def realised(self) -> xr.Dataset | None:
        """The same for the animals that really were alive, given the catalogue; with `percentile_20` as well."""
        found = realised_of(self)
        return None if found is None else found.series

    @property
    def turnover(self) -> xr.Dataset | None:
        """The same for each year's `entries`, born or arrived, and for the `deaths` before the next year."""
        found = realised_of(self)
        return None if found is None else found.turnover

    @property
    def known_alive(self) -> xr.DataArray:
        """By year: the animals seen then, or both before and after."""
        return xr.DataArray(known_alive(self.catalogue)[0], {"year": self.catalogue.years}, "year", "known_alive")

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
        found = sandwich.natural_root(self._uncertainty, self._steps, [rows[names[k]] for k in known])
        root = np.full((len(names), found.shape[1]), np.nan)
        root[known] = found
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
        if self.settings.errors != SIMULATED:
            finish([self])  # it is quick
        netcdf.write(path, KIND, groups_of(self))

    def __repr__(self) -> str:
        return fit_summaries.fit_text(self)

    def _repr_html_(self) -> str:
        return fit_summaries.fit_html(self)


def uncertainty_of(fit: Fit) -> Uncertainty:
    """The way in for other analyses: it holds the binding, the optimum, the point and the covariance."""
    return fit._uncertainty


def rebinder(fit: Fit) -> Rebinder:
    return partial(_rebound, fit)


def _rebound(fit: Fit) -> Uncertainty:
    return copy.copy(fit)._uncertainty  # a binding of its own, since threads cannot share a tape


def tables_so_far(fit: Fit) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The estimates and the abundance, for work that reads no simulated error or realised number, and pays for none."""
    return fit._estimates, fit._abundance


def finish(fits: Sequence[Fit], executor: Workers = None) -> None:
    """Simulate the errors of one fit, or of all the populations of a joint fit, and count the animals alive."""
    if all(fit._is_finished for fit in fits):
        return
    with collecting_warnings() as messages, one_thread():
        is_wanted = any(fit.settings.errors == SIMULATED for fit in fits)
        errors = _simulated_errors(fits, executor) if is_wanted else [None] * len(fits)
        for fit, own in zip(fits, errors, strict=True):
            fit.settings = attrs.evolve(fit.settings, errors=HESSIAN if own is None else SIMULATED)
            if own is not None:
                fit._steps = own.steps
                fit._estimates, fit._abundance = sandwich.rescaled_tables(
                    fit._uncertainty, own.steps, *tables_so_far(fit)
                )
            fit._is_finished = True
            if fit._abundance is not None:
                fit._realised = realised_numbers(
                    fit._uncertainty, fit._abundance, fit._estimates, own, fit.settings.seed
                )
    for message in messages:
        for fit in fits:
            fit.warnings.append(message)
        warn(message)


def _simulated_errors(fits: Sequence[Fit], executor: Workers) -> Sequence[Errors | None]:
    seed = fits[0].settings.seed
    try:
        found = [trials(rebinder(fit), [seed, k + 1], executor) for k, fit in enumerate(fits)]
    except HmmcrError as error:
        warn(
            f"Errors could not be simulated: {error} So they take lives as independent. The intervals of expected "
            "numbers are then too narrow, and those of realised numbers are rough."
        )
        return [None] * len(fits)
    return errors_from([fit._uncertainty for fit in fits], found, seed)


def realised_of(fit: Fit) -> Realised | None:
    """A fit of format 1 has none stored. It gets them here, and its other tables stay as they were."""
    finish([fit])
    if fit._realised is None and fit._abundance is not None:
        with one_thread():
            is_linked = lives_are_linked(fit._uncertainty.binding.graph) and not fit.settings.joint_with
            errors = _simulated_errors([fit], None) if is_linked else [None]
            fit._realised = realised_numbers(
                fit._uncertainty, fit._abundance, fit._estimates, errors[0], fit.settings.seed
            )
    return fit._realised


def realised_rows(fit: Fit) -> dict[str, Estimate]:
    """Each derived number of the animals alive, such as `realised(growth_rate)`."""
    found = realised_of(fit)
    return {} if found is None else {name: Estimate(*values) for name, *values in fit_summaries.rows_of(found.single)}


def estimator_of(fit: Fit) -> Estimator:
    uncertainty = fit._uncertainty

    def compute(quantities: list[Quantity]) -> list[Estimate]:
        # A population of a joint fit cannot be profiled on its own likelihood.
        with one_thread():
            table = uncertainty.predicted(quantities, may_profile=not fit.settings.joint_with)
        if fit._steps is not None:
            table = sandwich.rescaled(uncertainty, fit._steps, quantities, table)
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
    facts["is_finished"] = fit._is_finished
    texts = {
        "model": fit.model.to_toml(),
        "settings": netcdf.as_json(attrs.asdict(fit.settings)),
        "results": netcdf.as_json(facts),
    }
    groups = {
        "optimum": xr.Dataset(arrays, {"coordinate": np.array(fit._coordinates, str)}, texts),
        "catalogue": fit.catalogue.to_xarray(),
        "estimates": fit._estimates,
    }
    if fit._abundance is not None:
        groups["abundance"] = fit._abundance
    if fit._steps is not None:
        groups["simulated"] = xr.Dataset({"steps": (("population", "coordinate"), fit._steps)})
    if fit._realised is not None:
        groups |= {f"realised_{key}": table for key, table in fit._realised._asdict().items()}
    return groups


def fit_from(groups: dict[str, xr.Dataset], source: str) -> Fit:
    with netcdf.expecting_whole(source):
        saved = groups["optimum"]
        facts, settings = netcdf.from_json(saved.attrs["results"]), netcdf.from_json(saved.attrs["settings"])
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
            facts.get("is_finished", True),
            groups["simulated"]["steps"].values if "simulated" in groups else None,
            Realised._make(groups[f"realised_{key}"] for key in Realised._fields)
            if "realised_series" in groups
            else None,
        )
