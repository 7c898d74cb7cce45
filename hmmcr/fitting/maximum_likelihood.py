"""Fitting a model to a catalogue."""

from collections.abc import Callable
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
from hmmcr.fitting.fit_summaries import AT_MEANS
from hmmcr.fitting.fitted_model import Fit, Settings, uncertainty_of, with_uncertainty
from hmmcr.fitting.mother_links import check_mother_links
from hmmcr.fitting.prior_years import years_to_skip
from hmmcr.fitting.settings import HESSIAN, SIMULATED
from hmmcr.fitting.short_intervals import warn_of_short_intervals
from hmmcr.graph.declaration import Model
from hmmcr.inference.multistart import RISE, SAME_OPTIMUM, Mapper, Optimum, find_optimum, having_role, one_thread
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import with_categories
from hmmcr.likelihood.binding import Binding, refuse_or_drop
from hmmcr.likelihood.model_structure import Structure
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, unknown, warn

RANDOM_EFFECTS, LAPLACE = "random effects", "Laplace correction"
MOST_RESTARTS = 4


def bind(
    model: Model, catalogue: Catalogue, settings: Settings, drop_impossible: bool = False
) -> tuple[Model, Binding]:
    """The model, with numbers in any penalty that waits on a first fit, and its binding to the possible histories."""
    model = with_categories(model, catalogue)
    waiting = {name: penalty for name, penalty in model.penalties.items() if penalty.settled_by is not None}
    for name, penalty in waiting.items():
        others = {other: each for other, each in model.penalties.items() if other not in waiting}
        simpler = attrs.evolve(model, penalties=others).changed(**(penalty.settled_by or {}))
        first = bind(simpler, catalogue, settings, drop_impossible)[1]
        place, catalogue = first.graph.place("penalties", name), first.catalogue
        settled = attrs.evolve(penalty, mean=0.0, sd=1.0, settled_by=None)
        if first.series.of(penalty.weight, place).slots.any():
            optimum = find_optimum(first.objective, settings.starts, settings.seed, structure=Structure(first))
            point = Uncertainty(first, optimum).point
            mean, sd = (
                float(first.function(first.series.of(each, place))(point)) for each in (penalty.mean, penalty.sd)
            )
            settled = attrs.evolve(settled, mean=mean, sd=sd)
        model = attrs.evolve(model, penalties={**model.penalties, name: settled})
    binding = settings.bound(model, catalogue)
    if rest := refuse_or_drop(binding, binding.start, drop_impossible):
        binding = settings.bound(model, rest)
    return model, binding


def with_years_to_skip(model: Model, catalogue: Catalogue, settings: Settings) -> Settings:
    return attrs.evolve(settings, skipped_years=years_to_skip(model, catalogue, settings))


def fit_model(
    model: Model, catalogue: Catalogue, settings: Settings, drop_impossible: bool = False, mapper: Mapper = map
) -> Fit:
    """`model` has its options and the user's changes applied. Warnings are kept in the fit, and also shown."""
    with collecting_warnings() as messages:
        settings = with_years_to_skip(model, catalogue, settings)
        model, binding = bind(model, catalogue, settings, drop_impossible)
        if settings.reml and not having_role(binding.objective, RANDOM_EFFECT).any():
            raise HmmcrError(f"{model.name}: REML estimates the spread of random effects, and this model has none.")
        check_mother_links(binding)
        warn_of_the_request(binding)
        settings = attrs.evolve(settings, likelihood=binding.likelihood, bases=binding.bases)
        settings = attrs.evolve(settings, errors=_kind_of_errors(binding, settings.errors))
        optimum = find_optimum(
            binding.objective,
            settings.starts,
            settings.seed,
            settings.reml,
            mapper=mapper,
            structure=Structure(binding),
        )
        fit = _described_at_best(model, binding, optimum, settings)
    fit.warnings = messages
    for message in messages:
        warn(message)
    return fit


def _kind_of_errors(binding: Binding, asked: str | None) -> str:
    if asked == SIMULATED and not binding.counts_population:
        warn("Simulated errors are for numbers of animals, and this likelihood has none. Rates keep the Hessian's.")
    if not binding.counts_population:
        return HESSIAN
    return asked or (SIMULATED if lives_are_linked(binding.graph) else HESSIAN)


def _described_at_best(model: Model, binding: Binding, optimum: Optimum, settings: Settings) -> Fit:
    """A profile may come upon a better optimum than the starts did. The fit then goes on from there."""
    for _ in range(MOST_RESTARTS):
        with collecting_warnings() as messages:
            fit = described(model, binding, optimum, settings)
        better, starts = optimum, uncertainty_of(fit).profiles.better_points
        if starts:
            with collecting_warnings():  # they matter only if it fails, and it is then not used
                better = find_optimum(binding.objective, 1, 0, settings.reml, starts[0], structure=Structure(binding))
        if not (better.converged and better.value < optimum.value - SAME_OPTIMUM):
            break
        warn("A profile led to a better optimum than any start did. It is reported, but --starts may find another.")
        if optimum.value < better.value + RISE:
            better = better._replace(rivals=optimum.point[None])
        optimum = better._replace(start_values=optimum.start_values)
    for message in messages:
        warn(message)
    return fit


def described(
    model: Model,
    binding: Binding,
    optimum: Optimum,
    settings: Settings,
    boundaries: bool = True,
    profiler: Callable[[bool], Any] | None = None,
) -> Fit:
    """The fit at an optimum. `boundaries` says whether estimates on a boundary get profile intervals."""
    uncertainty, frame = Uncertainty(binding, optimum, profiler), binding.frame
    derived = derived_terms(binding, binding.counts_population)
    named = parameter_quantities(binding) | derived_quantities(binding, derived)
    series = abundance_terms(binding, derived) if binding.counts_population else {}
    years = frame.years[frame.covered].tolist()
    by_year = abundance_quantities(binding, series)
    uncertainty.lookup = Lookup(binding, named)
    profile = [name if name in by_year else _row_to_profile(uncertainty.lookup, name) for name in settings.profile]
    with one_thread():
        table, confounded = uncertainty.table(named, profile, boundaries)
        numbers = uncertainty.table(by_year, profile)[0]
    supported = np.reshape(uncertainty.profiles.supported, (len(uncertainty.profiles.supported), binding.active))
    uncertainty.optimum = optimum = optimum._replace(supported=supported)
    if binding.counts_population:
        warn_if_too_few_are_expected(binding, uncertainty.point)
    kinds = [each.kind for each in named.values()]
    estimates = xr.Dataset(
        {key: ("name", column) for key, column in table._asdict().items()},
        {"name": list(named), "kind": ("name", kinds)},
    )
    estimates = estimates.assign_coords(link=("name", [each.link for each in named.values()]))
    if at_means := notes_on_means(named.values()):
        estimates.attrs[AT_MEANS] = " ".join(at_means)
    abundance = None
    if series:
        columns = {
            key: (("name", "year"), column.reshape(len(series), -1)) for key, column in numbers._asdict().items()
        }
        abundance = xr.Dataset(columns, {"name": list(series), "year": years})
    _warn_of_faults(optimum, named, table, confounded)
    if boundaries:
        warn_of_short_intervals(uncertainty, named, table)
    fit = Fit(
        model,
        binding.catalogue,
        settings,
        optimum,
        binding.objective.names,
        estimates,
        abundance,
        _parts(uncertainty),
        confounded,
    )
    return with_uncertainty(fit, uncertainty)


def _row_to_profile(lookup: Lookup, typed: str) -> str:
    row = lookup.row_named(typed)
    if row is None:
        raise unknown("profile", "estimate", typed, lookup.rows)
    return row


def _warn_of_faults(
    optimum: Optimum, named: dict[str, Quantity], table: IntervalTable, confounded: list[list[str]]
) -> None:
    if not optimum.converged:
        warn("The fit did not converge, so its results cannot be trusted. Try more --starts or a simpler model.")
    for names in confounded:
        warn(
            f"Confounded: {listed(names)}. Other values of these fit equally well, so they have no intervals; fix one."
        )
    notes = [
        (name, note) for (name, each), note in zip(named.items(), table.note, strict=True) if each.kind == PARAMETER
    ]
    if edge := [name for name, note in notes if note == BOUNDARY]:
        warn(
            f"On a boundary: {listed(edge)}. Their intervals are from profiles. The other standard errors take them as "
            "known, but the other intervals allow for them."
        )
    whole = dict.fromkeys(name.partition("[")[0] for name, _ in notes)
    for name, note in notes:
        if note != NO_INFORMATION:
            whole.pop(name.partition("[")[0], None)
    if whole:
        warn(f"The data hold no information on {listed(whole)}.")


def _parts(uncertainty: Uncertainty) -> dict[str, float]:
    """The objective by source: histories by their first event, random effects, and each weighted penalty."""
    binding, point, optimum = uncertainty.binding, uncertainty.point, uncertainty.optimum
    events, tape = binding.graph.events, binding.tape
    first = binding.animals.events[np.arange(len(binding.animals.events)), binding.animals.facts[:, paths.FIRST]]
    by_event = -np.bincount(first, binding.history_logliks(point)[0] * binding.catalogue.counts, len(events))
    expected = binding.population.first_sightings if binding.counts_population else tape.zeros(1, 1, 1, len(events), 1)
    penalties = [penalty.weight * penalty.value for penalty in binding.penalties.values()]
    values = binding.function(tape.joined([*penalties, expected]))(point)
    by_event += values[len(penalties) :].reshape(expected.shape).sum(axis=(0, 1, 2, 4))
    parts = {f"{event} histories": float(value) for event, value in zip(events[1:], by_event[1:], strict=True)}
    parts |= {f"{name} penalty": float(value) for name, value in zip(binding.penalties, values, strict=False)}
    if optimum.inner.any():
        parts[RANDOM_EFFECTS] = float((optimum.point[having_role(binding.objective, RANDOM_EFFECT)] ** 2).sum() / 2)
        parts[LAPLACE] = optimum.value - sum(parts.values())
    return parts
