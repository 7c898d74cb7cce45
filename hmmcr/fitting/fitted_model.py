"""The class `Fit`, and the functions by which the rest of the package reaches what it keeps private."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.abundance import sandwich
from hmmcr.abundance.counter import Realised
from hmmcr.abundance.known_alive import known_alive
from hmmcr.abundance.numbers_present import numbers_present
from hmmcr.abundance.simulated_errors import Rebinder, SimulatedErrors, errors_from, lives_are_linked
from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.intervals import FIXED, Uncertainty
from hmmcr.estimates.prediction import Estimate, Estimator, Predictions
from hmmcr.estimates.quantities import Quantity
from hmmcr.estimates.stage_probabilities import Ids, lifelong_probabilities, stage_paths, stage_probabilities
from hmmcr.fitting import fit_finishing, fit_summaries, netcdf, objective_parts, saved_fits
from hmmcr.fitting.fit_finishing import FitTables
from hmmcr.fitting.settings import HESSIAN, SIMULATED, Settings
from hmmcr.graph.declaration import Model
from hmmcr.inference.multistart import Optimum, one_thread
from hmmcr.likelihood.animals import graph_for
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, collecting_warnings, warn
from hmmcr.support.executors import Workers
from hmmcr.support.files import PathLike
from hmmcr.tape.terms import Array

# To see whether a result rests on what the data leave open, the estimates take a step of NUDGE that way, on the link
# scale. It is short, since a ridge is straight only near the estimates. A result that it moves by more than NOTICEABLE
# does rest on them; a smaller change may come from the ridge's curve.
NUDGE = 0.003
NOTICEABLE = 1e-4


@attrs.define(eq=False, repr=False, slots=False)
class Fit:
    """A model fitted to a catalogue, as `hmmcr.fit` and `hmmcr.load` give it. Print it for a summary.

    The tables are xarray datasets: pick a row with ``.sel(name=...)``, or make a pandas table with ``.to_dataframe()``.
    `estimates` has the parameters. Under the population likelihood, `realised` says how many animals there are.

    The animals are counted when a table is first read, so that reading can take a moment. A fit from a model set
    simulates its errors then too.

    Attributes
    ----------
    model : Model
        The model that was fitted, with the formulas, fixed values and priors that were given.
    catalogue : Catalogue
        The data, less any impossible histories that were left out.
    settings : Settings
        How it was fitted: `likelihood`, `errors`, `reml`, `starts`, `seed`, `profile`, the `yearly` covariates, and in
        `bases` the knots of any spline.
    parts : dict of str to float
        The parts that sum to `objective`: the histories by their first event, each weighted penalty, and with random
        effects their own part and the Laplace correction.
    confounded : list of list of str
        Sets of parameters that can change together and leave the likelihood as it is, as the last survival and sighting
        probability can when both differ by year.
    warnings : list of str
        Every warning that the fit has given.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> fit = hmmcr.fit("cjs", catalogue)
    >>> fit.converged, fit.n_parameters
    (True, 2)
    >>> survival = fit.estimates.sel(name="phi")
    >>> [round(survival[key].item(), 2) for key in ("estimate", "lower", "upper")]
    [0.79, 0.76, 0.81]
    """

    model: Model
    catalogue: Catalogue
    settings: Settings
    _optimum: Optimum
    _coordinates: list[str]
    _tables: FitTables
    parts: dict[str, float]
    confounded: list[list[str]]
    warnings: list[str] = attrs.Factory(list)

    @cached_property
    def estimates(self) -> xr.Dataset:
        """The parameters and derived quantities, by `name`: `estimate`, `se`, `lower`, `upper` (95%) and `note`.

        Values are on the natural scale, like MARK's real parameters; a coefficient such as `phi:mass` is on the link
        scale. The note is empty, "fixed", "boundary", "confounded" or "no information".
        """
        finish([self])
        is_format_1 = self.settings.errors is None  # such a fit keeps the rows that it was saved with
        if self._tables.realised is None or is_format_1:
            return self._tables.estimates
        return fit_finishing.with_realised_rows(self._tables.estimates, self._tables.realised)

    @property
    def abundance(self) -> xr.Dataset | None:
        """The numbers that the fitted rates lead one to expect, by `name` and `year`, with the columns of `estimates`.

        They are averages over populations with these rates, so they can be below the animals known to be alive. None
        under the conditional likelihood.
        """
        finish([self])
        return self._tables.abundance

    @property
    def realised(self) -> xr.Dataset | None:
        """The animals that really were alive, given the catalogue, by `name` and `year`.

        It has the columns of `estimates`; `percentile_20`, which stock assessments use as a minimum; and `known`, the
        catalogued animals that were surely among them.

        Under the conditional likelihood it is None, unless there are repeat visits. It then has the animals `present`
        in each season and, if the model gives a share of unmarked animals, their `total`.
        """
        tables = realised_of(self)
        return self._tables.present if tables is None else tables.series

    @property
    def turnover(self) -> xr.Dataset | None:
        """Each year's realised "entries", born or arrived, and the "deaths" before the next, by `name` and `year`.

        Deaths include leaving for good. It has the columns of `realised` but `known`. None under the conditional
        likelihood.
        """
        tables = realised_of(self)
        return None if tables is None else tables.turnover

    @property
    def known_alive(self) -> xr.DataArray:
        """The minimum number alive, by `year`: those seen then, or both before and after, or known by a fact."""
        with collecting_warnings():  # the fit has given them
            counts = known_alive(graph_for(self.model, self.catalogue), self.catalogue)
        return xr.DataArray(counts, coords={"year": self.catalogue.years}, dims="year", name="known_alive")

    @property
    def objective(self) -> float:
        """What was minimised: any penalties and priors, less the log-likelihood."""
        return self._optimum.value

    @property
    def converged(self) -> bool:
        """Whether the search ended at a minimum. If not, no result can be trusted."""
        return self._optimum.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood, without penalties, and with any random effects integrated out.

        The population likelihood has no constants, so it can be positive.
        """
        return objective_parts.marginal_loglik(self.parts)

    @property
    def n_parameters(self) -> int:
        """The number of estimable parameters, those on a boundary included."""
        return self._optimum.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 * (n_parameters - loglik)``. Compare it only between fits of one likelihood."""
        return 2 * (self.n_parameters - self.loglik)

    @property
    def conditional_loglik(self) -> float:
        """The log-likelihood of the histories, with any random effects at their estimates."""
        return objective_parts.loglik_of_histories(self.parts)

    @property
    def effective_parameters(self) -> float:
        """The number of parameters, with each random effect counted as the share of its variance that data remove."""
        return self._optimum.effective_parameters

    @property
    def conditional_aic(self) -> float:
        """The conditional AIC, ``2 * (effective_parameters - conditional_loglik)``."""
        return 2 * (self.effective_parameters - self.conditional_loglik)

    @cached_property
    def covariance(self) -> xr.DataArray:
        """The covariance of the estimates on their natural scale, by `name` and `other`.

        It is zero for a fixed value, and NaN for a realised number or any other estimate with no standard error.
        """
        names = self.estimates["name"].values.tolist()
        quantities = self._uncertainty.lookup.rows  # the realised numbers are not among them
        rows = [row for row, name in enumerate(names) if name in quantities]
        of_rows = sandwich.natural_root(self._uncertainty, self._tables.steps, [quantities[names[row]] for row in rows])
        root = np.full((len(names), of_rows.shape[1]), np.nan)
        root[rows] = of_rows
        covariance = root @ root.T

        has_no_error = np.isnan(self.estimates["se"].values)
        covariance[has_no_error, :] = np.nan
        covariance[:, has_no_error] = np.nan
        is_fixed = self.estimates["note"].values == FIXED
        covariance[is_fixed, :] = 0
        covariance[:, is_fixed] = 0
        return xr.DataArray(covariance, {"name": names, "other": names}, ("name", "other"), name="covariance")

    def stages(self, ids: Ids = None, draws: int = 0, seed: int = 0) -> xr.DataArray:
        """The probability that an animal is in each stage in each year, given all her sightings, earlier and later.

        Parameters
        ----------
        ids : str or list of str, optional
            The animals. By default, all.
        draws : int, default 0
            Average over this many draws of the parameters, to allow for their uncertainty. With 0, use the estimates.
        seed : int, default 0
            The seed of those draws.

        Returns
        -------
        xarray.DataArray
            By `id`, `year` and `stage`. Beside the model's stages are "dead"; "unrecognised", where marks can be lost;
            and under the population likelihood "unborn". Under the conditional likelihood the years before her first
            sighting are NaN.
        """
        probabilities = stage_probabilities(self._uncertainty.binding, self._points(draws, seed), ids)
        if not draws:
            self._warn_if_stages_are_undetermined(probabilities, ids)
        return probabilities

    def traits(self, ids: Ids = None, draws: int = 0, seed: int = 0) -> xr.Dataset:
        """The probabilities of what an animal keeps for life: her sex or other traits, her strata, her year of birth.

        Parameters
        ----------
        ids : str or list of str, optional
            The animals. By default, all.
        draws : int, default 0
            Average over this many draws of the parameters, to allow for their uncertainty. With 0, use the estimates.
        seed : int, default 0
            The seed of those draws.

        Returns
        -------
        xarray.Dataset
            A variable for each trait and stratum, by `id` and its levels, such as `sex_level`. With ages and the
            population likelihood it also has `birth_year`, and `entered_at_unknown_age`: the chance that she entered in
            a stage that has no age. With (1|id) in the formula of p, `effect_on_p` is the mean of her own effect on the
            link scale, and `effect_on_p_se` its error.
        """
        return lifelong_probabilities(self._uncertainty.binding, self._points(draws, seed), ids)

    def paths(self, ids: Ids = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Each animal's most likely sequence of stages, or sampled ones, from her first sighting on.

        The most likely path need not pass through each year's most likely stage. Sampled paths answer questions that
        span years, such as how many calves she has had. Both take the parameters at their estimates.

        Parameters
        ----------
        ids : str or list of str, optional
            The animals. By default, all.
        draws : int, optional
            The number of paths to sample for each animal. By default, give the most likely one.
        seed : int, default 0
            The seed of the sampled paths.

        Returns
        -------
        xarray.DataArray
            Names of stages, by `id` and `year`, and with `draws` by `draw` too. They are "" before her first sighting.
        """
        return stage_paths(self._uncertainty.binding, self._uncertainty.point, ids, draws, seed)

    def predict(self, name: str, /, **levels: float | str | Iterable[float | str]) -> xr.Dataset:
        """A parameter at any levels or covariate values. It warns outside the range of the data.

        Parameters
        ----------
        name : str
            The parameter, such as "phi", or one of its values, such as "phi[sex=F]".
        **levels : number, str, or list of them
            Each keyword is a variable, with one value or a list: ``predict("phi", sex="F", mass=[20, 30])``. A list
            becomes a dimension. So does a factor that the parameter differs with and that is not given. A numeric
            covariate of the animals that is not given is at its mean. A random effect with no level given is zero.

        Returns
        -------
        xarray.Dataset
            `estimate`, `se`, `lower`, `upper` (95%) and `note`, on the natural scale.
        """
        return Predictions([estimator_of(self)]).on_grid(name, levels)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that holds the model, the data, the settings and the results. `hmmcr.load` opens it.

        Parameters
        ----------
        path : str or path
            The file, such as "fit.nc". One that exists is replaced.
        """
        is_quick_to_finish = self.settings.errors != SIMULATED
        if is_quick_to_finish:
            finish([self])
        netcdf.write(path, saved_fits.KIND, groups_of(self))

    def _points(self, draws: int, seed: int) -> Array:
        """(point, coordinate): draws from the normal approximation or, with none, the estimates."""
        limits.check_count("draws", draws, 0)
        if draws:
            return self._uncertainty.draws(draws, np.random.default_rng(seed))
        return self._uncertainty.point[None]

    def _warn_if_stages_are_undetermined(self, probabilities: xr.DataArray, ids: Ids) -> None:
        uncertainty = self._uncertainty
        open_direction = uncertainty.flat.sum(axis=1) + uncertainty.uninformed
        if not open_direction.any():
            return
        nudged_point = uncertainty.point + NUDGE * open_direction
        nudged = stage_probabilities(uncertainty.binding, nudged_point[None], ids)
        if abs(nudged - probabilities).max() > NOTICEABLE:
            warn("Some stage probabilities rest on parameters that are confounded or have no information.")

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        """The model bound to the catalogue again, as a fit that was loaded or sent between processes needs."""
        with collecting_warnings():  # the fit has given them
            binding = self.settings.bound(self.model, self.catalogue)
        if binding.active == len(self._coordinates):
            value, _ = binding.objective.value_and_gradient(self._optimum.point)
            if is_same_objective(value + self.parts.get(objective_parts.LAPLACE, 0), self.objective):
                return Uncertainty(binding, self._optimum)
        raise HmmcrError(f"The saved estimates of {self.model.name} do not match its model and data; fit it again.")

    def __getstate__(self) -> dict[str, Any]:
        # A copy, or another process, binds the model again.
        return {key: value for key, value in self.__dict__.items() if key != "_uncertainty"}

    def __repr__(self) -> str:
        return fit_summaries.fit_text(self)

    def _repr_html_(self) -> str:
        return fit_summaries.fit_html(self)


def is_same_objective(value: float, other: float) -> bool:
    """Whether two bindings give one objective, but for the rounding of sums that are taken in another order."""
    return bool(np.isclose(value, other, rtol=1e-9, atol=1e-5))


# What other analyses read of a fit.


def uncertainty_of(fit: Fit) -> Uncertainty:
    """The way in for other analyses: it holds the binding, the optimum, the point and the covariance."""
    return fit._uncertainty


def with_uncertainty(fit: Fit, uncertainty: Uncertainty) -> Fit:
    """The same fit, given the uncertainty that it was made from, so that it need not bind its model again."""
    fit.__dict__["_uncertainty"] = uncertainty
    return fit


def rebinder(fit: Fit) -> Rebinder:
    """A function that gives the fit's uncertainty on a binding of its own, since threads cannot share a tape."""
    return partial(_rebound, fit)


def _rebound(fit: Fit) -> Uncertainty:
    return copy.copy(fit)._uncertainty


def tables_so_far(fit: Fit) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The estimates and the abundance, for work that reads no simulated error or realised number, and pays for none."""
    return fit._tables.estimates, fit._tables.abundance


def realised_rows(fit: Fit) -> dict[str, Estimate]:
    """Each derived number of the animals alive, such as `realised(growth_rate)`."""
    tables = realised_of(fit)
    if tables is None:
        return {}
    return {name: Estimate(*columns) for name, *columns in fit_summaries.rows_of(tables.single)}


def estimator_of(fit: Fit) -> Estimator:
    """The fit as a source of predictions, alone or in an average."""
    uncertainty = fit._uncertainty

    def compute(quantities: list[Quantity]) -> list[Estimate]:
        # A population of a joint fit cannot be profiled on its own likelihood.
        with one_thread():
            table = uncertainty.predicted(quantities, may_profile=not fit.settings.joint_with)
        if fit._tables.steps is not None:
            table = sandwich.rescaled(uncertainty, fit._tables.steps, quantities, table)
        columns = [column.tolist() for column in table]
        return [Estimate(*row) for row in zip(*columns, strict=True)]

    return Estimator(uncertainty.lookup, fit.estimates, compute)


def refuse_joint(fit: Fit, work: str) -> None:
    """For work that reads one catalogue's likelihood again, and so would lose the sharing in silence."""
    if fit.settings.joint_with:
        raise HmmcrError(f"{work}: {fit.model.name} is one population of a joint fit; use its own separate fit.")


# Finishing a fit, by the steps of `fit_finishing.py`.


def finish(fits: Sequence[Fit], executor: Workers = None) -> None:
    """Simulate the errors of one fit, or of all the populations of a joint fit, and count the animals alive."""
    if all(fit._tables.is_finished for fit in fits):
        return
    with collecting_warnings() as messages, one_thread():
        all_errors: Sequence[SimulatedErrors | None] = [None] * len(fits)
        if any(fit.settings.errors == SIMULATED for fit in fits):
            all_errors = _simulated_errors(fits, executor)
        for fit, errors in zip(fits, all_errors, strict=True):
            _finish_one(fit, errors)
    for fit in fits:
        fit.warnings.extend(messages)
    for message in messages:
        warn(message)


def _simulated_errors(fits: Sequence[Fit], executor: Workers) -> Sequence[SimulatedErrors | None]:
    """Each fit's errors, or None for each if they cannot be simulated."""
    seed = fits[0].settings.seed
    all_trials = fit_finishing.trials_of_each([rebinder(fit) for fit in fits], seed, executor)
    if all_trials is None:
        return [None] * len(fits)
    return errors_from([fit._uncertainty for fit in fits], all_trials, seed)


def _finish_one(fit: Fit, errors: SimulatedErrors | None) -> None:
    fit.settings = attrs.evolve(fit.settings, errors=HESSIAN if errors is None else SIMULATED)
    if errors is not None:
        fit._tables = fit_finishing.with_simulated_errors(fit._tables, fit._uncertainty, errors)
    fit._tables = fit._tables._replace(is_finished=True)
    if fit._tables.abundance is not None:
        fit._tables = fit_finishing.with_animals_counted(fit._tables, fit._uncertainty, errors, fit.settings.seed)
    elif fit.catalogue.visits is not None:
        fit._tables = fit._tables._replace(present=numbers_present(fit._uncertainty))


def realised_of(fit: Fit) -> Realised | None:
    """The tables of realised numbers, or None under the conditional likelihood."""
    finish([fit])
    # A fit of format 1 has none stored. It gets them here, and its other tables stay as they were.
    if fit._tables.realised is None and fit._tables.abundance is not None:
        with one_thread():
            errors = None
            if lives_are_linked(fit._uncertainty.binding.graph) and not fit.settings.joint_with:
                [errors] = _simulated_errors([fit], executor=None)
            fit._tables = fit_finishing.with_animals_counted(fit._tables, fit._uncertainty, errors, fit.settings.seed)
    return fit._tables.realised


# A fit's saved form, whose layout is in `saved_fits.py`.


def groups_of(fit: Fit) -> netcdf.Groups:
    """The groups of the fit's netCDF file."""
    contents = saved_fits.FitContents(
        model=fit.model,
        catalogue=fit.catalogue,
        settings=fit.settings,
        optimum=fit._optimum,
        coordinates=fit._coordinates,
        tables=fit._tables,
        parts=fit.parts,
        confounded=fit.confounded,
        warnings=fit.warnings,
    )
    return saved_fits.as_groups(contents)


def fit_from(groups: netcdf.Groups, source: str) -> Fit:
    """The fit in the groups of a netCDF file, whose name is `source`."""
    return Fit(**saved_fits.from_groups(groups, source)._asdict())
