"""Forecasts of realised numbers, with the uncertainty of the parameters, of future years and of single lives."""

from collections.abc import Mapping
from numbers import Integral
from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.abundance.census import Census, apportioned
from hmmcr.abundance.tally import Tally
from hmmcr.bayes.posterior import Posterior, alive_of, binding_of, points_of
from hmmcr.bayes.posterior_tables import median_and_limits
from hmmcr.bayes.sampling import LEAST_DRAWS
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import NOTICEABLE, Fit, uncertainty_of
from hmmcr.forecasting.forecast_cautions import warn_of_weak_ground
from hmmcr.forecasting.future_rates import Future
from hmmcr.forecasting.longer_fit import LongerFit
from hmmcr.forecasting.normal_draws import tamed_draws
from hmmcr.forecasting.scenario_changes import BASELINE, Scenario
from hmmcr.forecasting.yearly_steps import PopulationStepper
from hmmcr.likelihood.binding import Binding
from hmmcr.support import limits
from hmmcr.support.arithmetic import batches
from hmmcr.support.errors import HmmcrError, collecting_warnings, warn
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array


def forecast(
    source: Fit | Posterior,
    to: int,
    *,
    scenarios: Mapping[str, Scenario] | None = None,
    span: tuple[int, int] | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """Run a population on from its catalogue's last year, as it is and under scenarios.

    Each draw takes one set of parameter values, samples the animals alive given the catalogue, and then lets each
    survive, move and breed by chance. Every future year draws new random effects. A trend stays at its last level, and
    a yearly covariate is used as far as its table goes. A rate with no future value, as under ``phi ~ year``, repeats
    past years at random, with a warning. No forecast allows for runs of good or bad years.

    Parameters
    ----------
    source : Fit or Posterior
        Made with the population likelihood. For advice, prefer a posterior: a fit gives a normal approximation, which
        takes the spreads of random effects and any estimate on a boundary as known.
    to : int
        The last year of the forecast.
    scenarios : mapping, optional
        By name, futures to run beside the one called "baseline". Each has the key "hold", "fix" or both.
        ``{"hold": {"phi": 2013}}`` keeps a rate at its level of 2013, with the uncertainty of that level.
        ``{"fix": {"phi": 0.9}}`` gives it a value, on the natural scale. Any rate of survival, transition, birth or
        immigration can be set, whole or in part, as in ``"phi[F]"`` or ``"phi[2020:2024]"``. All scenarios share their
        parameter draws and their past.
    span : (int, int), optional
        The years between which growth and decline are measured. By default, from the catalogue's last year to `to`.
    draws : int, default 1000
        The number of simulated futures in each scenario.
    seed : int, default 0
        The same seed gives the same forecast.

    Returns
    -------
    xarray.Dataset
        Realised numbers of every stage and derived series, from the catalogue's first year on:

        - `estimate`, `lower` and `upper`, by scenario, name and year: the median and the central 95%.
        - `growth`, `growth_lower` and `growth_upper`, by scenario and name: the mean yearly growth over the span, where
          0.03 is 3%. Draws that start at zero are passed over.
        - `decline`, by scenario and name: the chance of ending the span lower than at its start.
        - `trajectories`, by draw, scenario, name and year: every simulated past and future.

        Its attribute `last_year` is the catalogue's last, and `warnings` holds any warnings, one to a line.

    Examples
    --------
    >>> truth = {"phi": 0.85, "p": 0.7, "starting": 200, "entries": 30}
    >>> catalogue = hmmcr.simulate("jolly_seber:constant_entry", truth, (2011, 2020), seed=1)
    >>> fit = hmmcr.fit("jolly_seber:constant_entry", catalogue)

    With a survival of 0.7 and no entries, the population falls by 30% a year:

    >>> scenarios = {"hard times": {"fix": {"phi": 0.7, "entries": 0}}}
    >>> result = hmmcr.forecast(fit, 2025, scenarios=scenarios, draws=200)
    >>> alive = result.sel(scenario="hard times", name="alive")
    >>> round(alive["growth"].item(), 1), alive["decline"].item()
    (-0.3, 1.0)
    """
    if not isinstance(source, Fit | Posterior):
        raise HmmcrError(f"forecast: it starts from a fit or a posterior, not from a {type(source).__name__.lower()}.")
    fit = source if isinstance(source, Fit) else source.fit
    limits.check_count("draws", draws, LEAST_DRAWS)
    _check_can_forecast(fit, to)
    span = _checked_span(fit, to, span)
    rng = np.random.default_rng(as_seed(seed))
    scenarios = _with_baseline(scenarios or {})

    with collecting_warnings() as messages:
        longer = LongerFit(fit, to)
        future = Future(longer, scenarios)
        cells = draws * len(scenarios) * len(longer.frame.years) * len(longer.binding.graph.stages)
        limits.check("the forecast; ask for fewer draws", "numbers", cells, limits.HISTORY_CELLS)
        warn_of_weak_ground(source, longer, _is_confounded(future))
        trajectories = _trajectories(_draws_from(source, draws, rng), future, rng)

    result = _summary(trajectories, future, span)
    result.attrs |= {"model": fit.model.name, "source": type(source).__name__.lower(), "warnings": "\n".join(messages)}
    for message in messages:
        warn(message)
    return result


def _check_can_forecast(fit: Fit, to: int) -> None:
    if fit.abundance is None:
        raise HmmcrError(
            f"{fit.model.name} was fitted given first capture, which says nothing of numbers. A forecast needs the "
            "population likelihood, as in jolly_seber."
        )
    last = int(fit.catalogue.years[-1])
    if not isinstance(to, Integral) or to <= last:
        raise HmmcrError(f"to: give a year after the catalogue's last, which is {last}, not {to!r}.")


def _checked_span(fit: Fit, to: int, span: tuple[int, int] | None) -> tuple[int, int]:
    """The years between which growth is measured."""
    if span is None:
        return int(fit.catalogue.years[-1]), int(to)
    first = int(fit.catalogue.years[0])
    is_two_years = np.shape(span) == (2,) and all(isinstance(year, Integral) for year in span)
    if not is_two_years or not first <= span[0] < span[1] <= to:
        raise HmmcrError(f"span: give two years in order, from {first} to {to}, not {span!r}.")
    return int(span[0]), int(span[1])


def _with_baseline(scenarios: Mapping[str, Scenario]) -> dict[str, Scenario]:
    if not isinstance(scenarios, Mapping) or BASELINE in scenarios:
        raise HmmcrError(f"scenarios: give a mapping from names, other than '{BASELINE}', to scenarios.")
    named = {str(name): scenario for name, scenario in scenarios.items()}
    return {BASELINE: {}, **named}


def _is_confounded(future: Future) -> bool:
    """Whether other values of the parameters, which fit equally well, would give other future numbers."""
    longer = future.longer
    numbers_ahead = future.dynamics.population.numbers[:, longer.frame.last :]
    yearly_totals_at = future.dynamics.function(numbers_ahead.sum(3).sum(2).sum(0))

    def yearly_totals(point: Array) -> Array:
        same_stand_ins = np.random.default_rng(0)
        return yearly_totals_at(future.inputs_at(point[None], BASELINE, same_stand_ins))

    at_fit = yearly_totals(longer.centre)
    nudged = yearly_totals(longer.nudged)
    return bool((abs(nudged - at_fit) > NOTICEABLE * at_fit).any())


class _Draws(NamedTuple):
    """What a fit or a posterior says of the catalogue's years."""

    binding: Binding
    points: Array  # (draw, coordinate)
    alive: Array | None  # (draw, year, stage), from a posterior that has sampled whole populations


def _draws_from(source: Fit | Posterior, count: int, rng: np.random.Generator) -> _Draws:
    if isinstance(source, Fit):
        uncertainty = uncertainty_of(source)
        return _Draws(uncertainty.binding, tamed_draws(uncertainty, count, rng), alive=None)
    binding = binding_of(source)
    points = points_of(source)
    alive = alive_of(source)
    chosen = np.resize(rng.permutation(len(points)), count)  # none is used twice until all have been used
    return _Draws(binding, points[chosen], alive=None if alive is None else alive[chosen])


class _Trajectories(NamedTuple):
    names: list[str]
    values: Array  # (draw, scenario, name, year)


def _trajectories(drawn: _Draws, future: Future, rng: np.random.Generator) -> _Trajectories:
    """A past and a future for each draw whose rates are possible in every scenario.

    Scenarios share their parameters, their past and their random numbers, so that they differ by their settings alone.
    """
    longer = future.longer
    count = len(drawn.points)
    new_effects = longer.is_random * rng.normal(size=(count, len(longer.centre)))
    longer_points = longer.extended(drawn.points, longer.centre + new_effects)
    census = Census(drawn.binding)
    tally = Tally(future.dynamics, future.inputs)
    stepper = PopulationStepper(future.dynamics)

    results = []
    impossible = np.zeros(len(future.scenarios), int)
    runs = batches(count, int(np.prod(future.dynamics.population.shape)))
    for batch in tracked(runs, "Forecasting", len(runs)):
        seed = int(rng.integers(2**63))
        inputs = [
            future.inputs_at(longer_points[batch], name, np.random.default_rng(seed)) for name in future.scenarios
        ]
        is_possible = np.array([stepper.is_possible(of_scenario) for of_scenario in inputs])  # (scenario, draw)
        impossible += (~is_possible).sum(axis=1)
        kept = is_possible.all(axis=0)
        if not kept.any():
            continue

        points = drawn.points[batch][kept]
        if drawn.alive is None:
            past = census(points, rng)
        else:
            past = apportioned(drawn.binding, points, drawn.alive[batch][kept], rng)
        by_scenario = []
        for of_scenario in inputs:
            numbers = stepper.run_on(of_scenario[kept], past, np.random.default_rng([seed, 1]))
            by_scenario.append(tally(of_scenario[kept], numbers).series)
        results.append(np.stack(by_scenario, axis=1))

    for scenario, left_out in zip(future.scenarios, impossible.tolist(), strict=True):
        _report_impossible(scenario, left_out, count)
    return _Trajectories(tally.series, np.concatenate(results))


MOST_IMPOSSIBLE_SHARE = 0.05  # with more of the draws left out, the rest could not give a 95% interval


def _report_impossible(scenario: str, left_out: int, draws: int) -> None:
    """Warn of a few draws with impossible rates, and refuse many."""
    fault = (
        f"Scenario '{scenario}': {left_out} of {draws} draws have impossible rates, such as branches that sum past one"
    )
    if left_out > MOST_IMPOSSIBLE_SHARE * draws:
        raise HmmcrError(f"{fault}. Set the other branches too, or use a posterior.")
    if left_out:
        warn(f"{fault}. They are left out.")


def _summary(trajectories: _Trajectories, future: Future, span: tuple[int, int]) -> xr.Dataset:
    """The dataset that `forecast` gives. Growth is the geometric mean over the span, less one."""
    frame = future.longer.frame
    years = frame.years[frame.first :]
    time = frame.time[frame.first :]
    span_start, span_end = np.searchsorted(years, span).tolist()
    at_start = trajectories.values[..., span_start]
    at_end = trajectories.values[..., span_end]
    duration = time[span_end] - time[span_start]
    with np.errstate(all="ignore"):
        growth = np.where(at_start > 0, (at_end / at_start) ** (1 / duration) - 1, np.nan)

    median, lower, upper = median_and_limits(trajectories.values)
    growth_median, growth_lower, growth_upper = median_and_limits(growth)
    by_name = ("scenario", "name")
    by_year = (*by_name, "year")
    return xr.Dataset(
        {
            "estimate": (by_year, median),
            "lower": (by_year, lower),
            "upper": (by_year, upper),
            "growth": (by_name, growth_median),
            "growth_lower": (by_name, growth_lower),
            "growth_upper": (by_name, growth_upper),
            "decline": (by_name, (at_end < at_start).mean(axis=0)),
            "trajectories": (("draw", *by_year), trajectories.values),
        },
        coords={"scenario": future.scenarios, "name": trajectories.names, "year": years},
        attrs={"last_year": int(frame.years[frame.last]), "span": list(span), "numbers": "realised"},
    )
