"""Fitting a model to a catalogue: bind the two, find the optimum, and describe it."""

from collections.abc import Callable, Collection
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.abundance.known_alive import warn_if_too_few_are_expected
from hmmcr.abundance.simulated_errors import lives_are_linked
from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.intervals import BOUNDARY, NO_INFORMATION, IntervalTable, Uncertainty
from hmmcr.estimates.lookup import Lookup
from hmmcr.estimates.prediction import notes_on_means
from hmmcr.estimates.quantities import (
    PARAMETER,
    Quantity,
    abundance_quantities,
    abundance_terms,
    derived_quantities,
    derived_terms,
    parameter_quantities,
)
from hmmcr.fitting.cautions import warn_of_the_request
from hmmcr.fitting.fit_finishing import FitTables
from hmmcr.fitting.fit_summaries import AT_MEANS
from hmmcr.fitting.fitted_model import Fit, uncertainty_of, with_uncertainty
from hmmcr.fitting.mother_links import check_mother_links
from hmmcr.fitting.objective_parts import parts_of_objective
from hmmcr.fitting.prior_years import with_years_to_skip
from hmmcr.fitting.settings import HESSIAN, SIMULATED, Settings
from hmmcr.fitting.short_intervals import warn_of_short_intervals
from hmmcr.graph.declaration import Model, Penalty
from hmmcr.inference.multistart import RISE, SAME_OPTIMUM, Mapper, Optimum, find_optimum, having_role, one_thread
from hmmcr.likelihood.animals import with_categories
from hmmcr.likelihood.binding import Binding, refuse_or_drop
from hmmcr.likelihood.grid_check import on_fine_enough_grid
from hmmcr.likelihood.model_structure import Structure
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, unknown, warn
from hmmcr.support.spelling import keyword


def fit_model(
    model: Model, catalogue: Catalogue, settings: Settings, drop_impossible: bool = False, mapper: Mapper = map
) -> Fit:
    """Fit a model that has its options and the user's changes applied. Warnings are kept in the fit, and also shown.

    `mapper` runs the starts.
    """
    with collecting_warnings() as messages:
        settings = with_years_to_skip(model, catalogue, settings)
        model, binding = bind(model, catalogue, settings, drop_impossible)
        if settings.reml and not having_role(binding.objective, RANDOM_EFFECT).any():
            raise HmmcrError(f"{model.name}: REML estimates the spread of random effects, and this model has none.")
        check_mother_links(binding)
        warn_of_the_request(binding)

        errors = _kind_of_errors(binding, settings.errors)
        settings = attrs.evolve(settings, likelihood=binding.likelihood, bases=binding.bases, errors=errors)
        optimum = find_optimum(
            binding.objective,
            starts=settings.starts,
            seed=settings.seed,
            reml=settings.reml,
            mapper=mapper,
            structure=Structure(binding),
        )
        binding, optimum = _with_grid_refined(binding, optimum, settings)
        settings = attrs.evolve(settings, fineness=binding.frame.fineness)
        fit = _described_at_best(model, binding, optimum, settings)
    fit.warnings = messages
    for message in messages:
        warn(message)
    return fit


def bind(
    model: Model, catalogue: Catalogue, settings: Settings, drop_impossible: bool = False
) -> tuple[Model, Binding]:
    """The model, with numbers in any penalty that waits on a first fit, and its binding to the possible histories."""
    model = with_categories(model, catalogue)
    waiting = {name: penalty for name, penalty in model.penalties.items() if penalty.settled_by is not None}
    ready = {name: penalty for name, penalty in model.penalties.items() if name not in waiting}
    for name, penalty in waiting.items():
        simpler = attrs.evolve(model, penalties=ready).changed(**(penalty.settled_by or {}))
        _, first_binding = bind(simpler, catalogue, settings, drop_impossible)
        catalogue = first_binding.catalogue  # without any histories that have been left out
        settled = _settled_penalty(name, penalty, first_binding, settings)
        model = attrs.evolve(model, penalties={**model.penalties, name: settled})

    binding = settings.bound(model, catalogue)
    possible_histories = refuse_or_drop(binding, binding.start, drop_impossible)
    if possible_histories is not None:
        binding = settings.bound(model, possible_histories)
    return model, binding


def _settled_penalty(name: str, penalty: Penalty, binding: Binding, settings: Settings) -> Penalty:
    """The penalty, with the values that its mean and sd have in a fit of the simpler model that is bound here."""
    place = binding.graph.place("penalties", name)
    series = binding.series()
    weight = series.of(penalty.weight, place)
    is_switched_off = not weight.slots.any()  # slot 0 is the constant zero
    if is_switched_off:
        return attrs.evolve(penalty, mean=0.0, sd=1.0, settled_by=None)  # any numbers will do, so no fit is needed

    optimum = find_optimum(binding.objective, starts=settings.starts, seed=settings.seed, structure=Structure(binding))
    point = Uncertainty(binding, optimum).point
    mean = binding.function(series.of(penalty.mean, place))(point)
    sd = binding.function(series.of(penalty.sd, place))(point)
    return attrs.evolve(penalty, mean=float(mean), sd=float(sd), settled_by=None)


def _with_grid_refined(binding: Binding, optimum: Optimum, settings: Settings) -> tuple[Binding, Optimum]:
    """With (1|id), go on from the optimum on finer grids, until the next would change nothing."""
    while True:
        finer = on_fine_enough_grid(binding, optimum.point, optimum.root)
        if finer is binding:
            return binding, optimum
        binding = finer
        refined = find_optimum(
            binding.objective, starts=1, reml=settings.reml, start=optimum.point, structure=Structure(binding)
        )
        optimum = refined._replace(start_values=optimum.start_values - optimum.value + refined.value)


def _kind_of_errors(binding: Binding, asked: str | None) -> str:
    if not binding.counts_population:
        if asked == SIMULATED:
            warn("Simulated errors are for numbers of animals, and this likelihood has none. Rates keep the Hessian's.")
        return HESSIAN
    if asked is not None:
        return asked
    return SIMULATED if lives_are_linked(binding.graph) else HESSIAN


MOST_DESCRIPTIONS = 4  # each one works out all the profiles again


def _described_at_best(model: Model, binding: Binding, optimum: Optimum, settings: Settings) -> Fit:
    """A profile may come upon a better optimum than the starts did. The fit then goes on from there."""
    for _ in range(MOST_DESCRIPTIONS):
        with collecting_warnings() as messages:  # only those of the last description are true of the fit
            fit = described(model, binding, optimum, settings)
        better = _better_optimum(uncertainty_of(fit), settings)
        if better is None:
            break
        warn(
            "A profile led to a better optimum than any start did. It is reported, but "
            f"{keyword('starts')} may find another."
        )
        is_still_supported = optimum.value < better.value + RISE
        if is_still_supported:
            better = better._replace(rivals=optimum.point[None])
        optimum = better._replace(start_values=optimum.start_values)
    for message in messages:
        warn(message)
    return fit


def _better_optimum(uncertainty: Uncertainty, settings: Settings) -> Optimum | None:
    """The optimum reached from a better point that a profile came upon, if it is really another and better one."""
    better_points = uncertainty.profiles.better_points
    if not better_points:
        return None
    binding = uncertainty.binding
    with collecting_warnings():  # they matter only if it fails, and it is then not used
        reached = find_optimum(
            binding.objective, starts=1, reml=settings.reml, start=better_points[0], structure=Structure(binding)
        )
    if reached.converged and reached.value < uncertainty.optimum.value - SAME_OPTIMUM:
        return reached
    return None


def described(
    model: Model,
    binding: Binding,
    optimum: Optimum,
    settings: Settings,
    boundaries: bool = True,
    profiler: Callable[[bool], Any] | None = None,
) -> Fit:
    """The fit at an optimum, with its tables and its warnings.

    `boundaries` says whether estimates on a boundary get profile intervals. `profiler` is as in `Uncertainty`.
    """
    uncertainty = Uncertainty(binding, optimum, profiler)
    derived = derived_terms(binding, binding.counts_population)
    quantities = parameter_quantities(binding) | derived_quantities(binding, derived)
    series = abundance_terms(binding, derived) if binding.counts_population else {}
    yearly_numbers = abundance_quantities(binding, series)
    uncertainty.lookup = Lookup(binding, quantities)

    to_profile = [_row_to_profile(typed, uncertainty.lookup, yearly_numbers) for typed in settings.profile]
    with one_thread():
        table, confounded = uncertainty.table(quantities, to_profile, boundaries)
        table_of_numbers, _ = uncertainty.table(yearly_numbers, to_profile)

    # The optimum keeps the points that the profiles found, for intervals that are worked out later.
    supported = uncertainty.profiles.supported
    uncertainty.optimum = optimum._replace(supported=np.reshape(supported, (len(supported), binding.active)))

    if binding.counts_population:
        warn_if_too_few_are_expected(binding, uncertainty.point)
    _warn_of_faults(optimum, quantities, table, confounded)
    if boundaries:
        warn_of_short_intervals(uncertainty, quantities, table)

    estimates = _estimates_dataset(quantities, table)
    abundance = _abundance_dataset(binding, list(series), table_of_numbers) if series else None
    fit = Fit(
        model=model,
        catalogue=binding.catalogue,
        settings=settings,
        optimum=uncertainty.optimum,
        coordinates=binding.objective.names,
        tables=FitTables(estimates, abundance),
        parts=parts_of_objective(uncertainty),
        confounded=confounded,
    )
    return with_uncertainty(fit, uncertainty)


def _row_to_profile(typed: str, lookup: Lookup, yearly_numbers: Collection[str]) -> str:
    """The name of the row that the user means, among the numbers of animals or the estimates."""
    if typed in yearly_numbers:
        return typed
    row = lookup.row_named(typed)
    if row is None:
        raise unknown("profile", "estimate", typed, lookup.rows)
    return row


def _estimates_dataset(quantities: dict[str, Quantity], table: IntervalTable) -> xr.Dataset:
    columns = {key: ("name", column) for key, column in table._asdict().items()}
    labels = {
        "name": list(quantities),
        "kind": ("name", [quantity.kind for quantity in quantities.values()]),
        "link": ("name", [quantity.link for quantity in quantities.values()]),
    }
    estimates = xr.Dataset(columns, labels)
    notes = notes_on_means(quantities.values())
    if notes:
        estimates.attrs[AT_MEANS] = " ".join(notes)
    return estimates


def _abundance_dataset(binding: Binding, names: list[str], table: IntervalTable) -> xr.Dataset:
    """From a table that holds each series' years in turn."""
    years = binding.frame.years[binding.frame.covered].tolist()
    columns = {key: (("name", "year"), column.reshape(len(names), -1)) for key, column in table._asdict().items()}
    return xr.Dataset(columns, {"name": names, "year": years})


def _warn_of_faults(
    optimum: Optimum, quantities: dict[str, Quantity], table: IntervalTable, confounded: list[list[str]]
) -> None:
    """Warn of a search that failed, and of parameters that are confounded, on a boundary or without information."""
    if not optimum.converged:
        warn(
            "The fit did not converge, so its results cannot be trusted. "
            f"Try more {keyword('starts')} or a simpler model."
        )
    for names in confounded:
        warn(
            f"Confounded: {listed(names)}. Other values of these fit equally well, so they have no intervals; fix one."
        )

    on_boundary = []
    notes_by_parameter: dict[str, set[str]] = {}
    for (name, quantity), note in zip(quantities.items(), table.note, strict=True):
        if quantity.kind == PARAMETER:
            notes_by_parameter.setdefault(name.partition("[")[0], set()).add(note)
            if note == BOUNDARY:
                on_boundary.append(name)
    if on_boundary:
        warn(
            f"On a boundary: {listed(on_boundary)}. Their intervals are from profiles. The other standard errors take "
            "them as known, but the other intervals allow for them."
        )
    # Single values with no information are usual, such as survival after the last year. A whole parameter is not.
    uninformed = [parameter for parameter, notes in notes_by_parameter.items() if notes == {NO_INFORMATION}]
    if uninformed:
        warn(f"The data hold no information on {listed(uninformed)}.")
