"""A sample from a posterior."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.bayes import posterior_summaries
from hmmcr.bayes.nuts import from_extra
from hmmcr.bayes.posterior_tables import summary_table
from hmmcr.estimates.prediction import Estimate, Estimator, Predictions
from hmmcr.estimates.quantities import Quantity, terms_of
from hmmcr.estimates.result_tables import Rows, Shown
from hmmcr.estimates.stage_probabilities import Ids, lifelong_probabilities, rows_of, stage_paths, stage_probabilities
from hmmcr.fitting import netcdf
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import Fit, fit_from, groups_of, uncertainty_of
from hmmcr.likelihood.binding import Binding
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.files import PathLike
from hmmcr.tape.terms import Array

KIND = "posterior"
NUTS, INDIVIDUAL = "nuts", "individual"
AVERAGED_DRAWS = 200
_ARVIZ_GROUPS = ("posterior", "unconstrained_posterior", "sample_stats")
_ALWAYS = ("posterior", "unconstrained_posterior", "posterior_estimates", "diagnostics")
_FACTS = ("sampler", "seed", "priors", "warnings")


@attrs.define(eq=False, repr=False)
class Posterior(Shown):
    """What `hmmcr.sample` gives. docs/posteriors.md lists the public attributes."""

    fit: Fit
    _groups: dict[str, xr.Dataset]
    sampler: str
    seed: int
    priors: dict[str, str]
    warnings: list[str]

    @property
    def estimates(self) -> xr.Dataset:
        """By name: the median as `estimate`, the standard deviation as `se`, the central 95%, and a note."""
        return self._groups["posterior_estimates"]

    @property
    def abundance(self) -> xr.Dataset | None:
        """The same by name and year, for expected numbers."""
        return self._groups.get("posterior_expected")

    @property
    def realised(self) -> xr.Dataset | None:
        """The same for the animals that really were alive."""
        return self._groups.get("posterior_realised")

    @property
    def known_alive(self) -> xr.DataArray:
        return self.fit.known_alive

    @property
    def draws(self) -> xr.Dataset:
        """Every estimate, `expected_abundance` and `realised_abundance`, by chain and draw."""
        return self._groups["posterior"]

    @property
    def diagnostics(self) -> xr.Dataset:
        """By name: `r_hat` and `ess`."""
        return self._groups["diagnostics"]

    @property
    def max_r_hat(self) -> float:
        return float(np.fmax.reduce(self.diagnostics["r_hat"].values, initial=np.nan))

    @property
    def min_ess(self) -> float:
        return float(np.fmin.reduce(self.diagnostics["ess"].values, initial=np.nan))

    @property
    def divergences(self) -> int:
        return int(self._groups["sample_stats"]["diverging"].sum()) if "sample_stats" in self._groups else 0

    @property
    def mothers(self) -> xr.Dataset | None:
        """From the individual-based sampler: `young`, `mother` (empty if uncatalogued) and `probability`, by link."""
        return self._groups.get("mothers")

    def stages(self, ids: Ids = None, draws: int = AVERAGED_DRAWS, seed: int = 0) -> xr.DataArray:
        """The probability of each stage by id and year, averaged over `draws` draws; over all, if individual-based."""
        binding = binding_of(self)
        if self.sampler == INDIVIDUAL:
            wanted = binding.catalogue.ids[rows_of(binding, ids)].tolist()
            return self._groups["individuals"]["probability"].sel(id=wanted)
        return stage_probabilities(binding, self._some_points(draws, seed), ids)

    def traits(self, ids: Ids = None, draws: int = AVERAGED_DRAWS, seed: int = 0) -> xr.Dataset:
        """By id, the probabilities of each trait's and stratum's levels, and of each year of birth."""
        self._warn_of_independence("Traits")
        return lifelong_probabilities(binding_of(self), self._some_points(draws, seed), ids)

    def paths(self, ids: Ids = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Each animal's most likely stages at the posterior's medians or, with `draws`, a path for each draw."""
        self._warn_of_independence("Paths")
        binding = binding_of(self)
        if draws is None:
            return stage_paths(binding, np.median(points_of(self), axis=0), ids, None, seed)
        ids = binding.catalogue.ids[rows_of(binding, ids)].tolist()
        limits.check(
            "paths; choose some ids", "cells", len(ids) * draws * len(binding.frame.years), limits.HISTORY_CELLS
        )
        points, rng = self._some_points(draws, seed), np.random.default_rng(seed)
        traced = (stage_paths(binding, points[k % len(points)], ids, 1, int(rng.integers(2**63))) for k in range(draws))
        return xr.concat(list(traced), "draw")

    def predict(self, name: str, /, **levels: Any) -> xr.Dataset:
        """As `Fit.predict`, with the median, standard deviation and central 95% of the draws."""
        return predictions_of(self).on_grid(name, levels)

    def _some_points(self, draws: int, seed: int) -> Array:
        limits.check_count("draws", draws, 1)
        return np.random.default_rng(as_seed(seed)).permutation(points_of(self))[:draws]

    def _warn_of_independence(self, what: str) -> None:
        if self.sampler == INDIVIDUAL:
            warn(f"{what} use this posterior's parameters, but each animal's own sightings alone, not her relatives'.")

    def to_arviz(self) -> Any:
        """As the installed ArviZ holds a sample: an `InferenceData` before its version 1, and then a `DataTree`."""
        arviz, groups = from_extra("arviz"), {key: self._groups[key] for key in _ARVIZ_GROUPS if key in self._groups}
        return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)

    def save(self, path: PathLike) -> None:
        """One netCDF file that holds the fit too. `arviz.from_netcdf` opens it as well."""
        facts = xr.Dataset(attrs={"facts": netcdf.as_json({key: getattr(self, key) for key in _FACTS})})
        netcdf.write(path, KIND, groups_of(self.fit) | self._groups | {"sampling": facts})

    def _sections(self) -> tuple[Iterable[str], Iterable[Rows]]:
        return posterior_summaries.sections(self)


def binding_of(posterior: Posterior) -> Binding:
    binding = uncertainty_of(posterior.fit).binding
    if posterior._groups["unconstrained_posterior"].sizes["coordinate"] != len(binding.coordinates):
        raise HmmcrError(f"The saved draws of {posterior.fit.model.name} do not match its model; sample it again.")
    return binding


def predictions_of(posterior: Posterior) -> Predictions:
    binding, uncertainty = binding_of(posterior), uncertainty_of(posterior.fit)

    def compute(quantities: list[Quantity]) -> list[Estimate]:
        values = binding.function(terms_of(binding, quantities))(points_of(posterior))
        notes = xr.DataArray(uncertainty.predicted(quantities, may_profile=False).note, dims="name")
        table = summary_table(values, notes)
        return list(map(Estimate, *(table[key].values.tolist() for key in Estimate._fields)))

    return Predictions([Estimator(uncertainty.lookup, posterior.estimates, compute)])


def points_of(posterior: Posterior) -> Array:
    """(every chain's draws, the binding's coordinates)."""
    points = posterior._groups["unconstrained_posterior"]["point"].values
    return points.reshape(-1, points.shape[2])


def alive_of(posterior: Posterior) -> Array | None:
    """(every chain's draws, the frame's years, stages), if the sampler held whole populations."""
    if posterior.sampler != INDIVIDUAL:
        return None
    alive = posterior._groups["individuals"]["alive"].values
    return alive.reshape(-1, *alive.shape[2:])


def posterior_from(groups: dict[str, xr.Dataset], source: str) -> Posterior:
    fit = fit_from(groups, source)
    with netcdf.expecting_whole(source):
        facts = netcdf.from_json(groups["sampling"].attrs["facts"])
        needed = [*_ALWAYS, *(("individuals", "mothers") if facts["sampler"] == INDIVIDUAL else ("sample_stats",))]
        needed += ["posterior_expected", "posterior_realised"] * (fit.abundance is not None)
        return Posterior(fit, {key: groups[key] for key in needed}, *(facts[key] for key in _FACTS))
