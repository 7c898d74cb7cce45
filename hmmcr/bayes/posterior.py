"""A sample from a posterior."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hmmcr.bayes import posterior_text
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

KIND = "posterior"  # of saved file
NUTS = "nuts"
INDIVIDUAL = "individual"
AVERAGED_DRAWS = 200  # each costs a pass over every animal, and more would change the mean little


@attrs.define(eq=False, repr=False)
class Posterior(Shown):
    """Draws from the Bayesian posterior of a model, and their summaries.

    `hmmcr.sample` makes one, and `hmmcr.load` opens one that was saved. Its tables are laid out as a fit's are, with
    medians for estimates and credible intervals for confidence intervals. Printing it gives a summary.

    Attributes
    ----------
    fit : Fit
        The fit from which the sampler started. It holds the model and the catalogue.
    sampler : str
        "nuts", or "individual" for the sampler of whole populations.
    seed : int
        The seed that was given to `hmmcr.sample`.
    priors : dict of str
        The prior of each estimated quantity, in words, whether it was given or is the default.
    warnings : list of str
        The warnings given while sampling, such as that the chains disagree. Read them before using the numbers.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> posterior = hmmcr.sample(hmmcr.fit("cjs", catalogue), seed=1)
    >>> round(float(posterior.estimates["estimate"].sel(name="phi")), 1)
    0.8
    >>> posterior.draws["phi"].shape  # chains, draws
    (4, 1000)
    >>> round(float((posterior.draws["phi"] > 0.7).mean()), 2)  # the chance that survival is above 0.7
    1.0
    """

    fit: Fit
    _groups: dict[str, xr.Dataset]  # by their names in the saved file
    sampler: str
    seed: int
    priors: dict[str, str]
    warnings: list[str]

    @property
    def estimates(self) -> xr.Dataset:
        """The parameters and derived quantities, by `name`, on their natural scale.

        `estimate` is the median, `se` the standard deviation, and `lower` and `upper` the central 95% of the draws.
        `note` says if a value is fixed, confounded or without information.
        """
        return self._groups["posterior_estimates"]

    @property
    def abundance(self) -> xr.Dataset | None:
        """Expected numbers of animals by `name` and `year`, with the columns of `estimates`.

        None if the fit is conditional on first capture.
        """
        return self._groups.get("posterior_expected")

    @property
    def realised(self) -> xr.Dataset | None:
        """The animals that really were alive, seen or not, laid out as `abundance` is.

        None if the fit is conditional on first capture.
        """
        return self._groups.get("posterior_realised")

    @property
    def known_alive(self) -> xr.DataArray:
        """By year, the number of animals that were seen then, or both before and after."""
        return self.fit.known_alive

    @property
    def draws(self) -> xr.Dataset:
        """Every estimate by `chain` and `draw`.

        A parameter with several values, such as p by year, lies along a dimension such as `p_label`. Numbers of animals
        are `expected_abundance` and `realised_abundance`, along `series` and `year`.
        """
        return self._groups["posterior"]

    @property
    def diagnostics(self) -> xr.Dataset:
        """By `name`: `r_hat`, which is near 1 if the chains agree, and `ess`, the effective number of draws.

        They cover every estimate that varies, and every series of numbers in its first and last years.
        """
        return self._groups["diagnostics"]

    @property
    def max_r_hat(self) -> float:
        """The largest R-hat, which should be at most 1.01. It is NaN with one chain."""
        return float(np.fmax.reduce(self.diagnostics["r_hat"].values, initial=np.nan))

    @property
    def min_ess(self) -> float:
        """The least effective sample size, which should be at least 400."""
        return float(np.fmin.reduce(self.diagnostics["ess"].values, initial=np.nan))

    @property
    def divergences(self) -> int | None:
        """The number of draws in which NUTS met a region that it could not follow. It should be 0.

        None after the individual-based sampler, which does not count them.
        """
        if "sample_stats" not in self._groups:
            return None
        return int(self._groups["sample_stats"]["diverging"].sum())

    @property
    def mothers(self) -> xr.Dataset | None:
        """The possible mothers of each animal that was first seen as a newborn and has no known link.

        Each `link` has the ids `young` and `mother`, and a `probability`. An empty `mother` is any uncatalogued one.
        None unless the sampler was the individual-based one.
        """
        return self._groups.get("mothers")

    def stages(self, ids: Ids = None, draws: int = AVERAGED_DRAWS, seed: int = 0) -> xr.DataArray:
        """The probability that each animal was in each stage in each year, allowing for uncertain parameters.

        After NUTS it rests on her own sightings. The individual-based sampler counts stages in all its populations, so
        her relatives inform it too, and `draws` and `seed` are not used.

        Parameters
        ----------
        ids : str or list of str, optional
            The animals. The default is all of them.
        draws : int, default 200
            How many of the posterior's draws to average over.
        seed : int, default 0
            Decides which draws those are.

        Returns
        -------
        xarray.DataArray
            Probabilities by `id`, `year` and `stage`. The stages include dead and, if the model counts the population,
            unborn. If it does not, the years before an animal's first sighting are NaN.
        """
        binding = binding_of(self)
        if self.sampler == INDIVIDUAL:
            return self._groups["individuals"]["probability"].sel(id=_checked_ids(binding, ids))
        return stage_probabilities(binding, self._random_points(draws, seed), ids)

    def traits(self, ids: Ids = None, draws: int = AVERAGED_DRAWS, seed: int = 0) -> xr.Dataset:
        """The probabilities of what is fixed for each animal's life, such as her sex, given her own sightings.

        Parameters
        ----------
        ids : str or list of str, optional
            The animals. The default is all of them.
        draws : int, default 200
            How many of the posterior's draws to average over.
        seed : int, default 0
            Decides which draws those are.

        Returns
        -------
        xarray.Dataset
            A variable for each trait and each hidden stratum, by `id` and level. A model of the population whose stages
            have ages also gives `birth_year` and `entered_at_unknown_age`.
        """
        self._warn_of_independence("Traits")
        return lifelong_probabilities(binding_of(self), self._random_points(draws, seed), ids)

    def paths(self, ids: Ids = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Each animal's sequence of stages from her first sighting on, given her own sightings.

        Parameters
        ----------
        ids : str or list of str, optional
            The animals. The default is all of them.
        draws : int, optional
            How many paths to sample for each animal, each at a draw of the parameters. The default is her one most
            likely path, at the posterior's medians.
        seed : int, default 0
            The same seed gives the same sampled paths.

        Returns
        -------
        xarray.DataArray
            The names of stages by `id` and `year`, and by `draw` if `draws` is given. They are empty before her first
            sighting.
        """
        self._warn_of_independence("Paths")
        binding = binding_of(self)
        if draws is None:
            return stage_paths(binding, np.median(points_of(self), axis=0), ids, None, seed)
        ids = _checked_ids(binding, ids)
        cells = len(ids) * draws * len(binding.frame.years)
        limits.check("paths; choose some ids", "cells", cells, limits.HISTORY_CELLS)
        points = self._random_points(draws, seed)
        rng = np.random.default_rng(seed)
        paths = []
        for draw in range(draws):
            point = points[draw % len(points)]  # more paths may be wanted than the posterior has draws
            paths.append(stage_paths(binding, point, ids, draws=1, seed=int(rng.integers(2**63))))
        return xr.concat(paths, "draw")

    def predict(self, name: str, /, **levels: ArrayLike) -> xr.Dataset:
        """A parameter's posterior at any levels of its factors or values of its covariates.

        Parameters
        ----------
        name : str
            The parameter, such as "phi".
        **levels
            One value or a list for each variable, as in ``predict("phi", sex="F", mass=[20, 30])``. A list becomes a
            dimension, and so does a factor that the parameter differs with and that is not given. A numeric covariate
            of the animals that is not given is at its mean, and a random effect whose levels are not given is zero.

        Returns
        -------
        xarray.Dataset
            The columns of `estimates`: the draws' median, standard deviation and central 95%, and a note.
        """
        return predictions_of(self).on_grid(name, levels)

    def to_arviz(self) -> Any:
        """The draws in the form that ArviZ plots and summarises.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first before ArviZ 1, and the second from then on. Its groups are `posterior`, `unconstrained_posterior`
            (on the link scale) and, after NUTS, `sample_stats`.
        """
        arviz = from_extra("arviz")
        known_to_arviz = ("posterior", "unconstrained_posterior", "sample_stats")
        groups = {name: self._groups[name] for name in known_to_arviz if name in self._groups}
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xr.DataTree.from_dict(groups)

    def save(self, path: PathLike) -> None:
        """Write the posterior and its fit to one netCDF file, which `hmmcr.load` and `arviz.from_netcdf` open.

        Parameters
        ----------
        path : str or path
            The file, such as "posterior.nc". One that is there already is replaced.
        """
        facts = {"sampler": self.sampler, "seed": self.seed, "priors": self.priors, "warnings": self.warnings}
        sampling = xr.Dataset(attrs={"facts": netcdf.as_json(facts)})
        netcdf.write(path, KIND, groups_of(self.fit) | self._groups | {"sampling": sampling})

    def _random_points(self, draws: int, seed: int) -> Array:
        """(at most `draws`, coordinates), without replacement."""
        limits.check_count("draws", draws, 1)
        shuffled = np.random.default_rng(as_seed(seed)).permutation(points_of(self))
        return shuffled[:draws]

    def _warn_of_independence(self, what: str) -> None:
        if self.sampler == INDIVIDUAL:
            warn(f"{what} use this posterior's parameters, but each animal's own sightings alone, not her relatives'.")

    def _sections(self) -> tuple[Iterable[str], Iterable[Rows]]:
        method = "the individual-based sampler" if self.sampler == INDIVIDUAL else "NUTS"
        sizes = self.draws.sizes
        lines = [
            f"Posterior of {self.fit.model.name} given {self.fit.catalogue.source}, by {method}: {sizes['chain']} "
            f"chains of {sizes['draw']} draws, seed {self.seed}. Estimates are medians, with central 95% intervals.",
            posterior_text.convergence_line(self.max_r_hat, self.min_ess, self.divergences),
            posterior_text.priors_line(self.priors),
            *posterior_text.uninformed_lines(self.estimates),
            *self.warnings,
        ]
        tables = [
            posterior_text.estimates_table(self.estimates, self.diagnostics),
            *posterior_text.last_year_tables(self.fit.model, self.realised, self.abundance),
            *posterior_text.likely_mothers_tables(self.mothers),
        ]
        return lines, tables


def _checked_ids(binding: Binding, ids: Ids) -> list[str]:
    return binding.catalogue.ids[rows_of(binding, ids)].tolist()


def binding_of(posterior: Posterior) -> Binding:
    """The model bound to the catalogue, checked against the draws."""
    binding = uncertainty_of(posterior.fit).binding
    if posterior._groups["unconstrained_posterior"].sizes["coordinate"] != len(binding.coordinates):
        raise HmmcrError(f"The saved draws of {posterior.fit.model.name} do not match its model; sample it again.")
    return binding


def predictions_of(posterior: Posterior) -> Predictions:
    """Values that are not among the estimates are worked out in every draw, and summarised as those are."""
    binding = binding_of(posterior)
    uncertainty = uncertainty_of(posterior.fit)

    def summarise(quantities: list[Quantity]) -> list[Estimate]:
        values = binding.function(terms_of(binding, quantities))(points_of(posterior))  # (draws, quantities)
        notes = xr.DataArray(uncertainty.predicted(quantities, may_profile=False).note, dims="name")
        table = summary_table(values, notes)
        columns = [table[key].values.tolist() for key in Estimate._fields]
        return [Estimate(*row) for row in zip(*columns, strict=True)]

    return Predictions([Estimator(uncertainty.lookup, posterior.estimates, summarise)])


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
    """From the groups of a saved file, which is refused if it lacks any that it should have."""
    fit = fit_from(groups, source)
    with netcdf.expecting_whole(source):
        facts = netcdf.from_json(groups["sampling"].attrs["facts"])
        needed = ["posterior", "unconstrained_posterior", "posterior_estimates", "diagnostics"]
        if facts["sampler"] == INDIVIDUAL:
            needed += ["individuals", "mothers"]
        else:
            needed += ["sample_stats"]
        if fit.abundance is not None:
            needed += ["posterior_expected", "posterior_realised"]
        elif fit.catalogue.visits is not None:
            needed += ["posterior_realised"]
        return Posterior(
            fit=fit,
            groups={name: groups[name] for name in needed},
            sampler=facts["sampler"],
            seed=facts["seed"],
            priors=facts["priors"],
            warnings=facts["warnings"],
        )
