"""Sampling the posterior that goes with a fit."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from hmmcr.abundance.census import Census, apportioned
from hmmcr.abundance.tally import Tally
from hmmcr.bayes import posterior_tables as tables
from hmmcr.bayes.nuts import Chains, from_extra, sample_nuts
from hmmcr.bayes.posterior import INDIVIDUAL, NUTS, Posterior
from hmmcr.bayes.priors import SPREAD_PRIOR, Priors
from hmmcr.estimates.intervals import CONFOUNDED, NO_INFORMATION, Uncertainty
from hmmcr.estimates.quantities import (
    DERIVED,
    PARAMETER,
    abundance_terms,
    derived_quantities,
    derived_terms,
    parameter_quantities,
)
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import Fit, refuse_joint, uncertainty_of
from hmmcr.inference.multistart import having_role
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.class_order import ClassOrder
from hmmcr.likelihood.objective import Objective
from hmmcr.parameters.coordinates import RANDOM_EFFECT, SPREAD, from_link
from hmmcr.support import limits
from hmmcr.support.arithmetic import batches
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, warn
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array, Term

DRAWS, WARMUP = 1000, 400
LEAST_DRAWS = 10
INSIDE, SMALL_SPREAD = 4.0, np.log(0.25)  # where a coordinate on a boundary starts
MOST_R_HAT, LEAST_ESS = 1.01, 400
NEAR_END, SHARE_NEAR_END = 1.0, 0.002  # of a flat prior: a distance on the link scale, and a share of the draws


def sample(
    fit: Fit,
    *,
    seed: int,
    individual: bool = False,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    priors: Mapping[str, str] | None = None,
) -> Posterior:
    """The Bayesian posterior of a fit's model and data. docs/posteriors.md explains each argument."""
    if not isinstance(fit, Fit):
        raise HmmcrError(f"sample: it starts from a fit, not from a {type(fit).__name__.lower()}.")
    refuse_joint(fit, "sample")
    seed = as_seed(seed)
    limits.check_count("chains", chains, 1)
    limits.check_count("draws", DRAWS if draws is None else draws, LEAST_DRAWS)
    limits.check_count("warmup", WARMUP if warmup is None else warmup, LEAST_DRAWS)
    from_extra("arviz")
    uncertainty = uncertainty_of(fit)
    binding, rng = uncertainty.binding, np.random.default_rng([seed, 1])
    if not binding.active:
        raise HmmcrError(f"{fit.model.name}: every parameter is fixed, so there is nothing to sample.")
    cells = chains * ((draws or DRAWS) + (warmup or WARMUP)) * len(binding.coordinates)
    limits.check("chains, draws and warmup", "numbers", cells, limits.HISTORY_CELLS)
    prior, groups, alive = Priors(binding, priors), {}, None
    with collecting_warnings() as messages:
        if individual:
            from hmmcr.bayes.individual_sampler import sample_individuals

            found = sample_individuals(fit, priors=priors, chains=chains, draws=draws, warmup=warmup, seed=seed)
            sampled, alive = Chains(found.points, {}), found.realised
            groups = tables.individual_groups(found.stages, found.mothers, alive)
        else:
            cost = _negative_log_posterior(binding, prior.cost)
            sampled = sample_nuts(cost, _inside(uncertainty, cost), chains, draws or DRAWS, warmup or WARMUP, seed)
        sampled = _with_classes_in_order(binding, prior, sampled)
        groups |= _results(fit, sampled, alive, rng)
        posterior = Posterior(fit, groups, INDIVIDUAL if individual else NUTS, seed, prior.described, messages)
        _warn_of_poor_chains(posterior)
        _warn_where_priors_decide(fit, prior, sampled.points)
        if binding.counts_population and binding.graph.births and not individual:
            warn(
                "This sampler takes lives as independent, so its intervals for expected numbers and their growth are "
                "too narrow. For those, use a fit's simulated errors or --individual. Its realised numbers are sound."
            )
    for message in messages:
        warn(message)
    return posterior


def _negative_log_posterior(binding: Binding, prior: Term) -> Objective:
    """Over all coordinates: those that the likelihood does not read follow their prior."""
    idle = binding.inputs[binding.active :]
    effects = idle[np.array([each.role == RANDOM_EFFECT for each in binding.coordinates[binding.active :]], bool)]
    total = binding.total + prior + (effects * effects).sum() / 2
    return Objective(binding.coordinates, binding.inputs, total, binding.plan)


def _with_classes_in_order(binding: Binding, prior: Priors, sampled: Chains) -> Chains:
    """Chains can swap hidden classes that neither the data nor the priors tell apart."""
    shares = binding.graph.parameters_in(
        site for row in binding.graph.shares.values() for site in row.branches.values()
    )
    by_class = [each.name for each in binding.coordinates if each.identity.at.keys() & binding.graph.shares.keys()]
    if prior.overrides.keys() & {*shares, *by_class}:
        return sampled
    points = sampled.points.reshape(-1, len(binding.coordinates))
    ordered = ClassOrder(binding)(points)
    swapped = (ordered != points).any(axis=1)
    if not swapped.any():
        return sampled
    cost = _negative_log_posterior(binding, binding.tape.zero)
    before, after = (cost.values_and_gradients(each[swapped])[0] for each in (points, ordered))
    is_symmetric = np.isclose(before, after, rtol=1e-9, atol=1e-6).all()
    return sampled._replace(points=ordered.reshape(sampled.points.shape)) if is_symmetric else sampled


def _inside(uncertainty: Uncertainty, cost: Objective) -> Array:
    point, spreads = uncertainty.point, having_role(cost, SPREAD)
    reach = np.maximum(INSIDE, abs(cost.start))
    return np.where(uncertainty.edge, np.where(spreads, SMALL_SPREAD, point.clip(-reach, reach)), point)


def _results(fit: Fit, sampled: Chains, alive: Array | None, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    binding = uncertainty_of(fit).binding
    tape, frame, points = binding.tape, binding.frame, sampled.points.reshape(-1, len(binding.coordinates))
    with collecting_warnings():  # the fit has given them
        derived = derived_terms(binding, binding.counts_population)
    named = parameter_quantities(binding) | derived_quantities(binding, derived)
    values = binding.function(Term(tape, np.array([each.slot for each in named.values()], np.int32)))(points)
    labels = [(name, each.kind, each.link) for name, each in named.items()]
    numbers = None
    if binding.counts_population:
        series, tally = abundance_terms(binding, derived), Tally(binding, binding.inputs, with_entries=alive is None)
        expected = binding.function(tape.stack([term[frame.covered] for term in series.values()], 0))(points)
        census, tallies = Census(binding), []
        for batch in tracked(runs := batches(len(points), int(np.prod(census.shape))), "Counting animals", len(runs)):
            if alive is None:
                tallies.append(tally(points[batch], *census.draws(points[batch], rng)))
            else:
                counts = apportioned(binding, points[batch], alive.reshape(-1, *alive.shape[2:])[batch], rng)
                tallies.append(tally(points[batch], counts))
        realised, single = map(np.concatenate, zip(*tallies, strict=True))
        values = np.hstack([values, single])
        labels += [(f"realised({name})", DERIVED, "identity") for name in tally.single]
        numbers = tables.Numbers(list(series), expected, realised)
    if gaps := [label[0] for label, share in zip(labels, np.isnan(values).mean(axis=0), strict=True) if 0 < share < 1]:
        warn(
            f"Some draws give no value for {listed(gaps, 6)}, as with the log of zero; their summaries are of the rest."
        )
    return tables.result_groups(fit, [each.name for each in binding.coordinates], sampled, labels, values, numbers)


def _warn_of_poor_chains(posterior: Posterior) -> None:
    checks = posterior.diagnostics
    names, r_hat, ess = (checks[key].values for key in ("name", "r_hat", "ess"))
    if posterior.draws.sizes["chain"] == 1:
        warn("One chain cannot show whether the sampler has converged; run four.")
    if posterior.max_r_hat > MOST_R_HAT:
        worst = names[np.argsort(-r_hat)][: (r_hat > MOST_R_HAT).sum()]
        warn(
            f"The chains disagree: R-hat reaches {posterior.max_r_hat:.3f}, and should be at most {MOST_R_HAT}, for "
            f"{listed(worst, 6)}. Do not rely on these yet; give more --warmup and --draws."
        )
    if posterior.min_ess < LEAST_ESS:
        worst = names[np.argsort(ess)][: (ess < LEAST_ESS).sum()]
        warn(
            f"The effective sample size falls to {posterior.min_ess:.0f}, and should be at least {LEAST_ESS}, for "
            f"{listed(worst, 6)}. Their intervals are rough; give more --draws."
        )
    if posterior.divergences:
        total = posterior.draws.sizes["chain"] * posterior.draws.sizes["draw"]
        warn(
            f"{posterior.divergences} of {total} draws diverged, so part of the posterior may be missed. "
            "More --warmup, or priors on what the data say little about, may cure it."
        )


def _warn_where_priors_decide(fit: Fit, prior: Priors, points: Array) -> None:
    uncertainty = uncertainty_of(fit)
    binding, parameters = uncertainty.binding, fit.estimates.where(fit.estimates["kind"] == PARAMETER, drop=True)
    blank, confounded = (
        parameters["name"].values[parameters["note"].values == note].tolist() for note in (NO_INFORMATION, CONFOUNDED)
    )
    if confounded:
        warn(f"The data cannot separate {listed(confounded)}, so their posteriors rest on their priors.")
    at_ends: dict[str, list[str]] = {}
    linked = binding.function(binding.tape.joined([flat.linked for flat in prior.flat]))(
        points.reshape(-1, points.shape[2])
    )
    for flat, values in zip(prior.flat, linked.T, strict=True):
        for end, near in ((flat.low, values < flat.low + NEAR_END), (flat.high, values > flat.high - NEAR_END)):
            if near.mean() > SHARE_NEAR_END and flat.name not in blank:
                at_ends.setdefault(f"{from_link(flat.link, end):.3g}", []).append(flat.name)
    for limit, names in at_ends.items():
        warn(
            f"The data do not rule out values as far as {limit} for {listed(names)}, which is where the flat prior is "
            "made to end. The posterior depends on that arbitrary end; give a prior of your own with --prior."
        )
    at_zero = [each.name for each, edge in zip(binding.coordinates, uncertainty.edge, strict=True) if edge]
    if lifted := [name for name in at_zero if prior.described.get(name) == SPREAD_PRIOR]:
        warn(
            f"The fit put {listed(lifted)} at zero, but the default prior has 95% of a spread between 0.38 and 2.7. "
            "The yearly variation in this posterior owes much to that prior; exponential(2) would allow none."
        )
