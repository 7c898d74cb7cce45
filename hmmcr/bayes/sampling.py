"""Sampling the posterior that goes with a fit."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from hmmcr.abundance.census import Census, apportioned
from hmmcr.abundance.numbers_present import PresentCounter, counts_present
from hmmcr.abundance.tally import Tally
from hmmcr.bayes.nuts import Chains, from_extra, sample_nuts
from hmmcr.bayes.posterior import INDIVIDUAL, NUTS, Posterior
from hmmcr.bayes.posterior_tables import AbundanceDraws, EstimateDraws, individual_groups, result_groups
from hmmcr.bayes.priors import Priors, random_effects_cost
from hmmcr.bayes.sampling_warnings import MOST_NAMES, warn_of_weaknesses
from hmmcr.estimates.intervals import Uncertainty
from hmmcr.estimates.quantities import DERIVED, abundance_terms, derived_quantities, derived_terms, parameter_quantities
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import Fit, refuse_joint, uncertainty_of
from hmmcr.inference.multistart import having_role
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.class_order import ClassOrder
from hmmcr.likelihood.objective import Objective
from hmmcr.parameters.coordinates import SPREAD
from hmmcr.support import limits
from hmmcr.support.arithmetic import batches
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, warn
from hmmcr.support.executors import local_cores
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array, Term

# In each chain. Four such chains give the 400 effective draws that are asked for, if one draw in ten is effective.
NUTS_DRAWS = 1000
NUTS_WARMUP = 400
LEAST_DRAWS = 10  # fewer give no spread or diagnostic worth the name


def sample(
    fit: Fit,
    *,
    seed: int,
    individual: bool = False,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    priors: Mapping[str, str] | None = None,
    workers: int | None = None,
) -> Posterior:
    """Draw from the Bayesian posterior of a fit's model and catalogue, by Markov chain Monte Carlo.

    Use it where a fit's intervals are weakest: near a boundary, for the spread of a random effect, and for the number
    of animals that really were alive. It needs the extra `bayes`: ``pip install ".[bayes]"`` in the source's folder.

    Parameters
    ----------
    fit : Fit
        A fit to one catalogue. The posterior keeps its formulas, fixed values, penalties and normal priors, and the
        chains start near its estimates.
    seed : int
        The same seed gives the same draws, on any number of cores.
    individual : bool, default False
        False runs the No-U-Turn sampler (NUTS) on the fit's likelihood, which takes lives as independent. True samples
        whole populations, in which every young has one mother and every known mother link holds. That is slower, and
        needs a fit that counts one population. Where there are births, only its intervals for expected numbers allow
        for the chance in them.
    chains : int, default 4
        The number of independent chains, which run in parallel. It takes two or more to judge convergence.
    draws : int, optional
        The draws kept from each chain, at least 10. The default is 1000, or 2500 if `individual`.
    warmup : int, optional
        The draws that first tune each chain and are not kept (the burn-in), at least 10. The default is 400, or 500 if
        `individual`.
    priors : dict of str, optional
        Distributions on the natural scale, as in ``{"phi": "beta(8, 2)"}``. A key is a parameter, one free value
        ("p[1990]"), the spread of a random effect ("sd(p)") or a slope ("phi:trend"). The distributions are
        normal(mean, sd), lognormal(mean, sd), logitnormal(mean, sd), beta(a, b), gamma(shape, rate) and
        exponential(rate). They override any that the model declares. Otherwise a probability is uniform, a number or
        other positive value is flat on the log, and a real value is flat, the last two within wide limits. A slope is
        N(0, 1) on the link-scale change over its covariate's range, and a spread N(0, 1) on the log of its variance.
    workers : int, optional
        The most chains to run at once. By default there is one for each core. The draws do not depend on it.

    Returns
    -------
    Posterior
        The draws, their medians and 95% intervals, and diagnostics. Its `warnings` say if the chains have not
        converged, or if a prior decides an answer.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> fit = hmmcr.fit("cjs", catalogue)
    >>> posterior = hmmcr.sample(fit, seed=1, priors={"phi": "beta(8, 2)"})
    >>> round(float(posterior.estimates["estimate"].sel(name="phi")), 1)
    0.8
    >>> posterior.priors
    {'phi': 'beta(8, 2)', 'p': 'uniform'}
    """
    if not isinstance(fit, Fit):
        raise HmmcrError(f"sample: it starts from a fit, not from a {type(fit).__name__.lower()}.")
    refuse_joint(fit, "sample")
    seed = as_seed(seed)
    nuts_draws = NUTS_DRAWS if draws is None else draws
    nuts_warmup = NUTS_WARMUP if warmup is None else warmup
    cores = local_cores(None) if workers is None else workers
    limits.check_count("workers", cores, 1)
    _check_request(fit, chains, nuts_draws, nuts_warmup)
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    prior = Priors(binding, priors)

    with collecting_warnings() as messages:
        if individual:
            from hmmcr.bayes.individual_sampler import sample_individuals  # which loads kernels that NUTS never needs

            individuals = sample_individuals(
                fit, priors=priors, chains=chains, draws=draws, warmup=warmup, seed=seed, cores=cores
            )
            sampled = Chains(individuals.points, statistics={})
            alive = individuals.realised.reshape(-1, *individuals.realised.shape[2:])
            groups = individual_groups(individuals.stages, individuals.mothers, individuals.realised)
        else:
            cost = _negative_log_posterior(binding, prior.cost)
            start = _start_inside(uncertainty, cost)
            sampled = sample_nuts(cost, start, chains, nuts_draws, nuts_warmup, seed, cores)
            alive = None
            groups = {}
        sampled = _with_classes_in_order(binding, prior, sampled)
        counting_rng = np.random.default_rng([seed, 1])  # a stream apart from the sampler's
        groups |= _reported_groups(fit, sampled, alive, counting_rng)
        posterior = Posterior(
            fit=fit,
            groups=groups,
            sampler=INDIVIDUAL if individual else NUTS,
            seed=seed,
            priors=prior.described,
            warnings=messages,  # the same list, so it gains the warnings below
        )
        warn_of_weaknesses(posterior, prior)
    for message in messages:
        warn(message)
    return posterior


def _check_request(fit: Fit, chains: int, draws: int, warmup: int) -> None:
    """Refuse what would fail, before any time is spent on it."""
    limits.check_count("chains", chains, 1)
    limits.check_count("draws", draws, LEAST_DRAWS)
    limits.check_count("warmup", warmup, LEAST_DRAWS)
    from_extra("arviz")
    binding = uncertainty_of(fit).binding
    if not binding.active:
        raise HmmcrError(f"{fit.model.name}: every parameter is fixed, so there is nothing to sample.")
    numbers = chains * (draws + warmup) * len(binding.coordinates)
    limits.check("chains, draws and warmup", "numbers", numbers, limits.HISTORY_CELLS)


def _negative_log_posterior(binding: Binding, prior_cost: Term) -> Objective:
    """Over all coordinates: those that the likelihood does not read follow their prior."""
    # The binding's total has the density of the random effects that it reads, but not of the idle ones.
    total = binding.total + prior_cost + random_effects_cost(binding, first=binding.active)
    return Objective(binding.coordinates, binding.inputs, total, binding.plan)


# A fit on a boundary is far out on the link scale, where the surface is too flat to search from.
FURTHEST_START = 4.0  # a probability of 0.018 or 0.982
SMALL_LOG_SPREAD = np.log(0.25)  # small, as the fit found, but with room for the random effects to move


def _start_inside(uncertainty: Uncertainty, cost: Objective) -> Array:
    """The fit's point, with the coordinates that are on a boundary brought in from it."""
    reach = np.maximum(FURTHEST_START, abs(cost.start))
    inside = uncertainty.point.clip(-reach, reach)
    inside[having_role(cost, SPREAD)] = SMALL_LOG_SPREAD
    return np.where(uncertainty.edge, inside, uncertainty.point)


# Two log-likelihoods that are this close differ by rounding alone.
SAME_RELATIVE = 1e-9
SAME_ABSOLUTE = 1e-6


def _with_classes_in_order(binding: Binding, prior: Priors, sampled: Chains) -> Chains:
    """Chains can swap hidden classes that neither the data nor the priors tell apart. Label them alike in all draws."""
    if prior.overrides.keys() & _names_of_classes(binding):
        return sampled
    points = sampled.pooled
    ordered = ClassOrder(binding)(points)
    is_swapped = (ordered != points).any(axis=1)
    if not is_swapped.any():
        return sampled
    likelihood = _negative_log_posterior(binding, prior_cost=binding.tape.zero)
    before, _ = likelihood.values_and_gradients(points[is_swapped])
    after, _ = likelihood.values_and_gradients(ordered[is_swapped])
    if not np.isclose(before, after, rtol=SAME_RELATIVE, atol=SAME_ABSOLUTE).all():
        return sampled
    return sampled._replace(points=ordered.reshape(sampled.points.shape))


def _names_of_classes(binding: Binding) -> set[str]:
    """The classes' shares and the values that differ by class: a prior on any of them tells the classes apart."""
    graph = binding.graph
    sites = []
    for row in graph.shares.values():
        sites += list(row.branches.values())
    names = set(graph.parameters_in(sites))
    for coordinate in binding.coordinates:
        if coordinate.identity.at.keys() & graph.shares.keys():
            names.add(coordinate.name)
    return names


def _reported_groups(fit: Fit, sampled: Chains, alive: Array | None, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Work out every reported quantity in every draw. `alive` (draws, years, stages) is the sampler's own count."""
    binding = uncertainty_of(fit).binding
    points = sampled.pooled
    with collecting_warnings():  # the fit has given them
        derived = derived_terms(binding, binding.counts_population)
    estimates = _estimate_draws(binding, derived, points)

    abundance = None
    if binding.counts_population:
        series = abundance_terms(binding, derived)
        tally = Tally(binding, binding.inputs, with_entries=alive is None)
        in_catalogues_years = [term[binding.frame.covered] for term in series.values()]
        expected = binding.function(binding.tape.stack(in_catalogues_years, 0))(points)
        realised, realised_singles = _count_animals(binding, tally, points, alive, rng)
        abundance = AbundanceDraws(list(series), expected, realised)
        estimates = _with_realised(estimates, tally.single, realised_singles)
    elif counts_present(binding):
        counter = PresentCounter(binding)
        present = [counter.draw(point, rng) for point in tracked(points, "Counting animals", len(points))]
        abundance = AbundanceDraws(counter.names, expected=None, realised=np.array(present))

    _warn_of_missing_values(estimates)
    coordinates = [coordinate.name for coordinate in binding.coordinates]
    return result_groups(fit, coordinates, sampled, estimates, abundance)


def _estimate_draws(binding: Binding, derived: dict[str, Term], points: Array) -> EstimateDraws:
    quantities = parameter_quantities(binding) | derived_quantities(binding, derived)
    slots = np.array([quantity.slot for quantity in quantities.values()], np.int32)
    return EstimateDraws(
        names=list(quantities),
        kinds=[quantity.kind for quantity in quantities.values()],
        links=[quantity.link for quantity in quantities.values()],
        values=binding.function(Term(binding.tape, slots))(points),
    )


def _count_animals(
    binding: Binding, tally: Tally, points: Array, alive: Array | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The realised series (draws, series, years), and single numbers such as their growth (draws, numbers).

    Unless the sampler has counted the animals `alive`, they are drawn here, given each point and the catalogue.
    """
    census = Census(binding)
    all_batches = batches(len(points), int(np.prod(census.shape)))
    series = []
    singles = []
    for batch in tracked(all_batches, "Counting animals", len(all_batches)):
        if alive is None:
            counts = list(census.draws(points[batch], rng))
        else:
            counts = [apportioned(binding, points[batch], alive[batch], rng)]
        series_of_batch, singles_of_batch = tally(points[batch], *counts)
        series.append(series_of_batch)
        singles.append(singles_of_batch)
    return np.concatenate(series), np.concatenate(singles)


def _with_realised(estimates: EstimateDraws, names: list[str], values: Array) -> EstimateDraws:
    return EstimateDraws(
        names=estimates.names + [f"realised({name})" for name in names],
        kinds=estimates.kinds + [DERIVED] * len(names),
        links=estimates.links + ["identity"] * len(names),
        values=np.hstack([estimates.values, values]),
    )


def _warn_of_missing_values(estimates: EstimateDraws) -> None:
    shares_missing = np.isnan(estimates.values).mean(axis=0)
    names = [name for name, share in zip(estimates.names, shares_missing, strict=True) if 0 < share < 1]
    if names:
        warn(
            f"Some draws give no value for {listed(names, MOST_NAMES)}, as with the log of zero; "
            "their summaries are of the rest."
        )
