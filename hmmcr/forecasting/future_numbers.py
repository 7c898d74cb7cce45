"""Forecasts of realised numbers, with the uncertainty of the parameters, of future years and of single lives."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmcr.abundance.census import Census, apportioned
from hmmcr.abundance.tally import Tally
from hmmcr.bayes.posterior import Posterior, alive_of, binding_of, points_of
from hmmcr.bayes.posterior_tables import median_and_limits
from hmmcr.bayes.sampling import LEAST_DRAWS
from hmmcr.estimates.intervals import BOUNDARY, Uncertainty
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.forecasting.future_rates import MOVED, Future
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import FIXED_EFFECT, from_link
from hmmcr.simulation.herd import IMPOSSIBLE_AT_NUMBERS
from hmmcr.simulation.random_counts import MOST_EXPECTED, poisson, scattered
from hmmcr.support import limits
from hmmcr.support.arithmetic import batches, ratio
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, warn
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array

BASELINE = "baseline"
VAGUE = 1.5  # a standard error on the link scale past which the normal approximation is not to be trusted
NEAREST = 0.01  # how near its boundary such an estimate is drawn, as a share of its own distance
MOST_IMPOSSIBLE = 0.05


def forecast(
    source: Fit | Posterior,
    to: int,
    *,
    scenarios: Mapping[str, Mapping[str, Mapping[str, float]]] | None = None,
    span: tuple[int, int] | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """Realised numbers from the catalogue's first year to `to`. docs/forecasts.md explains each argument."""
    if not isinstance(source, Fit | Posterior):
        raise HmmcrError(f"forecast: it starts from a fit or a posterior, not from a {type(source).__name__.lower()}.")
    fit = source if isinstance(source, Fit) else source.fit
    limits.check_count("draws", draws, LEAST_DRAWS)
    span, rng = _checked_span(fit, to, span), np.random.default_rng(as_seed(seed))
    if not isinstance(scenarios or {}, Mapping) or BASELINE in (scenarios or {}):
        raise HmmcrError(f"scenarios: give a mapping from names, other than '{BASELINE}', to scenarios.")
    with collecting_warnings() as messages:
        future = Future(fit, to, {BASELINE: {}} | {str(name): each for name, each in (scenarios or {}).items()})
        cells = draws * len(future.changes) * len(future.frame.years) * len(future.binding.graph.stages)
        limits.check("the forecast; ask for fewer draws", "numbers", cells, limits.HISTORY_CELLS)
        _warn_of_weak_ground(source, future)
        names, trajectories = _trajectories(source, future, draws, rng)
    result = _summary(trajectories, list(future.changes), names, future, span)
    result.attrs |= {"model": fit.model.name, "source": type(source).__name__.lower(), "warnings": "\n".join(messages)}
    for message in messages:
        warn(message)
    return result


def _checked_span(fit: Fit, to: int, span: tuple[int, int] | None) -> tuple[int, int]:
    first, last = fit.catalogue.years[[0, -1]].tolist()
    if fit.abundance is None:
        raise HmmcrError(
            f"{fit.model.name} was fitted given first capture, which says nothing of numbers. A forecast needs the "
            "population likelihood, as in jolly_seber."
        )
    if not isinstance(to, Integral) or to <= last:
        raise HmmcrError(f"to: give a year after the catalogue's last, which is {last}, not {to!r}.")
    if span is None:
        return last, int(to)
    if (
        np.shape(span) != (2,)
        or not all(isinstance(year, Integral) for year in span)
        or not first <= span[0] < span[1] <= to
    ):
        raise HmmcrError(f"span: give two years in order, from {first} to {to}, not {span!r}.")
    return int(span[0]), int(span[1])


def _warn_of_weak_ground(source: Fit | Posterior, future: Future) -> None:
    uncertainty, dynamics, fit = future.uncertainty, future.dynamics, source if isinstance(source, Fit) else source.fit
    totals = dynamics.function(dynamics.population.numbers[:, future.frame.last :].sum(3).sum(2).sum(0))
    at_fit, nudged = (
        totals(future.inputs_at(point[None], BASELINE, np.random.default_rng(0)))
        for point in (future.centre, future.nudged)
    )
    if (abs(nudged - at_fit) > MOVED * at_fit).any():
        held = (
            "They are held at arbitrary values, so its intervals are too narrow"
            if source is fit
            else "Their priors decide"
        )
        warn(f"The forecast rests on parameters that are confounded or have no information. {held}.")
    if (fit.catalogue.intervals != 1).any():
        warn("The catalogue's intervals are not all one unit of time; each step of the forecast is one unit.")
    if isinstance(source, Posterior):
        for message in source.warnings:
            warn(f"Of the posterior: {message}")
        return
    if not fit.converged:
        warn("The fit did not converge, so a forecast from it cannot be trusted.")
    coordinates = uncertainty.binding.coordinates
    moving = [k for k, each in enumerate(coordinates) if each.parameter in future.lags]
    if known := [coordinates[k].name for k in moving if uncertainty.edge[k]]:
        warn(
            f"On a {BOUNDARY}, and so taken as known: {listed(known, 6)}. A forecast from a posterior allows for them."
        )
    if vague := [coordinates[k].name for k in _vague(uncertainty) if k in moving]:
        warn(f"The fit's normal approximation is poor for {listed(vague, 6)}; a forecast from a posterior is safer.")


def _vague(uncertainty: Uncertainty) -> list[int]:
    errors, coordinates = np.linalg.norm(uncertainty.root, axis=1), uncertainty.binding.coordinates
    linked = (k for k, each in enumerate(coordinates) if each.role == FIXED_EFFECT and each.link != "identity")
    return [k for k in linked if errors[k] > VAGUE]


def _normal_draws(uncertainty: Uncertainty, count: int, rng: np.random.Generator) -> Array:
    """Draws from the fit, tamed where an estimate near its boundary has a huge error on the link scale.

    Such an estimate is drawn on the natural scale instead. A spread stays at its estimate, with its error carried into
    the effects to first order.
    """
    binding, centre = uncertainty.binding, uncertainty.point
    points = centre + uncertainty.steps(count, rng)
    for k in _vague(uncertainty):
        step, natural = points[:, k] - centre[k], from_link(binding.coordinates[k].link, centre[k])
        if binding.coordinates[k].link == "log":
            points[:, k] = centre[k] + np.log((1 + step).clip(NEAREST))
        else:
            points[:, k] = centre[k] + np.log(
                (1 + step * (1 - natural)).clip(NEAREST) / (1 - step * natural).clip(NEAREST)
            )
    position = {coordinate.name: k for k, coordinate in enumerate(binding.coordinates)}
    for predictor in binding.parameters.predictors.values():
        for effect in predictor.random.values():
            if (spread := position.get(effect.name)) is not None:
                own = np.isin(binding.inputs.slots, effect.effects.slots)
                points[:, own] += centre[own] * (points[:, [spread]] - centre[spread])
                points[:, spread] = centre[spread]
    return points


def _trajectories(
    source: Fit | Posterior, future: Future, draws: int, rng: np.random.Generator
) -> tuple[list[str], Array]:
    """The series' names, and (draws, scenario, series, year). Scenarios share their parameters and their past."""
    if isinstance(source, Fit):
        binding, alive = uncertainty_of(source).binding, None
        points = _normal_draws(future.uncertainty, draws, rng)
    else:
        binding, points, alive = binding_of(source), points_of(source), alive_of(source)
        chosen = np.resize(rng.permutation(len(points)), draws)
        points, alive = points[chosen], None if alive is None else alive[chosen]
    longer = future.extended(points, future.centre + future.random * rng.normal(size=(draws, len(future.centre))))
    census, tally, growth = Census(binding), Tally(future.dynamics, future.inputs), _Growth(future.dynamics)
    results, impossible = [], dict.fromkeys(future.changes, 0)
    runs = batches(draws, int(np.prod(future.dynamics.population.shape)))
    for batch in tracked(runs, "Forecasting", len(runs)):
        seed = int(rng.integers(2**63))
        inputs = [future.inputs_at(longer[batch], name, np.random.default_rng(seed)) for name in future.changes]
        possible = np.array([growth.possible(each) for each in inputs])
        for name, own in zip(future.changes, possible, strict=True):
            impossible[name] += int((~own).sum())
        if (kept := possible.all(axis=0)).any():
            at = points[batch][kept]
            past = census(at, rng) if alive is None else apportioned(binding, at, alive[batch][kept], rng)
            grown = (growth(each[kept], past, np.random.default_rng([seed, 1])) for each in inputs)
            results.append(np.stack([tally(each[kept], own)[0] for each, own in zip(inputs, grown, strict=True)], 1))
    for name, count in impossible.items():
        fault = f"Scenario '{name}': {count} of {draws} draws have impossible rates, such as branches that sum past one"
        if count > MOST_IMPOSSIBLE * draws:
            raise HmmcrError(f"{fault}. Set the other branches too, or use a posterior.")
        if count:
            warn(f"{fault}. They are left out.")
    return tally.series, np.concatenate(results)


class _Step(NamedTuple):
    """Each (profile, class, ...): the rates out of one year, and into the next."""

    flow: Any
    births: Any
    shares: Any
    arrivals: Any


class _Growth:
    """Whole animals, moved on a year at a time by the same rules as in a simulated catalogue."""

    def __init__(self, dynamics: Dynamics) -> None:
        population, rates, last = dynamics.population, dynamics.rates, dynamics.frame.last
        self.rates, self.removals = rates, population.removals
        self._dynamics = dynamics
        driven = dynamics.with_rates(dynamics.parameters, driven=True) if dynamics.graph.numbers_read else dynamics
        leaving = driven.population.full(driven.rates.flow)[:, last:-1]
        arriving = [
            population.full(term)[:, last + 1 :]
            for term in (driven.rates.births, rates.shares, driven.population.arrivals)
        ]
        self._steps = [
            driven.functions(_Step(*(term[:, year] for term in (leaving, *arriving))))
            for year in range(leaving.shape[1])
        ]
        self._numbers = dynamics.function(population.numbers.sum())
        self._seen = dynamics.function(population.full(rates.emission)[:, last])

    def possible(self, inputs: Array) -> Array:
        return np.isfinite(self._numbers(inputs))

    def __call__(self, inputs: Array, past: Array, rng: np.random.Generator) -> Array:
        """`past` and the result are (draws, profile, year, class, stage)."""
        dynamics, (source, target) = self._dynamics, self.rates.edges
        years, counted = [self._released(inputs, past, rng)], past[:, :, -1]
        for step in self._steps:
            flow, births, shares, arrivals = step(self._with_counts(inputs, counted))
            if dynamics.graph.numbers_read and not all(np.isfinite(each).all() for each in (flow, births, arrivals)):
                raise HmmcrError(f"{dynamics.graph.model.name}: {IMPOSSIBLE_AT_NUMBERS}")
            counted = numbers = scattered(years[-1], flow, source, target, rng) + poisson(arrivals, rng)
            if births.size:
                young = self._young(numbers, births, rng).sum(axis=2)
                classes = shares[:, :, None] / shares[:, :, None].sum(axis=-1, keepdims=True)
                numbers += rng.multinomial(young, classes).swapaxes(2, 3)
            years.append(numbers.clip(max=int(MOST_EXPECTED)))
        return np.concatenate([past, np.stack(years[1:], axis=2)], axis=2)

    def _with_counts(self, inputs: Array, numbers: Array) -> Array:
        """A step reads one year's counts, so every year can be given those."""
        if not self._dynamics.graph.numbers_read:
            return inputs
        counts = self._dynamics.counted(numbers.sum(axis=(1, 2)))
        return np.hstack([inputs, np.tile(counts, len(self._dynamics.frame.years))])

    def _released(self, inputs: Array, past: Array, rng: np.random.Generator) -> Array:
        """The last year's numbers, less the animals lost on capture in it."""
        numbers, last = past[:, :, -1].copy(), past.shape[2] - 1
        if self.removals is not None and self.removals[:, last].any():
            seen = self._seen(inputs)
            for draw, (profile, event) in (
                (d, cell) for d in range(len(past)) for cell in np.argwhere(self.removals[:, last])
            ):
                for _ in range(int(self.removals[profile, last, event])):
                    weights = (numbers[draw, profile] * seen[draw, profile, :, event]).ravel()
                    numbers[draw, profile].flat[rng.choice(len(weights), p=weights / weights.sum())] -= 1
        return numbers

    def _young(self, numbers: Array, births: Array, rng: np.random.Generator) -> Array:
        """A mother has the whole part of her expected young for certain, and one more with the chance that is left."""
        mothers, young = self.rates.birth_edges
        each = (births @ (mothers[:, None] == np.arange(numbers.shape[-1]))).round(12).clip(0, 1e3)
        whole = np.floor(each)
        born = numbers * whole.astype(int) + rng.binomial(numbers, each - whole)
        return scattered(born, ratio(births, each[..., mothers]), mothers, young, rng)


def _summary(
    trajectories: Array, scenarios: list[str], names: list[str], future: Future, span: tuple[int, int]
) -> xr.Dataset:
    frame = future.frame
    years, time = frame.years[frame.first :], frame.time[frame.first :]
    ends = np.searchsorted(years, span).tolist()
    start, end = (trajectories[..., position] for position in ends)
    with np.errstate(all="ignore"):
        growth = np.where(start > 0, (end / start) ** (1 / (time[ends[1]] - time[ends[0]])) - 1, np.nan)
    by_year, by_name = ("scenario", "name", "year"), ("scenario", "name")
    variables: dict[str, Any] = {}
    for keys, dims, values in (
        (("estimate", "lower", "upper"), by_year, trajectories),
        (("growth", "growth_lower", "growth_upper"), by_name, growth),
    ):
        variables |= {key: (dims, each) for key, each in zip(keys, median_and_limits(values), strict=True)}
    variables |= {"decline": (by_name, (end < start).mean(axis=0)), "trajectories": (("draw", *by_year), trajectories)}
    facts = {"last_year": int(frame.years[frame.last]), "span": list(span), "numbers": "realised"}
    return xr.Dataset(variables, {"scenario": scenarios, "name": names, "year": years}, facts)
