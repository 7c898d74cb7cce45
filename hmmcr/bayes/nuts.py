"""The No-U-Turn sampler of nutpie, run on coordinates in which the posterior is roughly a standard normal."""

import warnings
from collections.abc import Callable
from importlib import import_module
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from hmmcr.inference.local_search import minimise
from hmmcr.inference.multistart import having_role, one_thread
from hmmcr.inference.objective_surface import Differentiable, Surface
from hmmcr.parameters.coordinates import SPREAD
from hmmcr.support.errors import HmmcrError
from hmmcr.support.progress import progress
from hmmcr.tape.terms import Array

TARGET_ACCEPTANCE = 0.9
LEAST_CURVATURE, LEAST_SPREAD_CURVATURE = 0.25, 4.0  # they only set the first scales, which the warm-up then adapts
POLL = 0.2  # seconds between looks at the progress, and at Ctrl-C
STATISTICS = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps", "tree_depth": "depth"}


class Chains(NamedTuple):
    points: Array
    """(chains, draws, coordinates)."""
    statistics: dict[str, Array]
    """Each (chains, draws), by its name in ArviZ."""


def from_extra(name: str) -> Any:
    """A module of the extra `bayes`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # ArviZ announces its next version on import
            return import_module(name)
    except ImportError:
        raise HmmcrError(
            f"Sampling a posterior needs {name.partition('.')[0]}. Install it with: pip install 'hmmcr[bayes]'"
        ) from None


def sample_nuts(cost: Differentiable, start: Array, chains: int, draws: int, warmup: int, seed: int) -> Chains:
    """Draws from exp(-cost). Each chain has its own stream of random numbers, so the cores used change nothing."""
    nutpie, functions = from_extra("nutpie"), from_extra("nutpie.compiled_pyfunc")
    size, drawn = len(start), count()
    with one_thread():
        centre, root = whitening(cost, start)

        def log_density(white: Array) -> tuple[float, Array]:
            # nutpie takes a value that is not finite for a divergence, but panics on an exception.
            with np.errstate(all="ignore"):
                values, gradients = cost.values_and_gradients((centre + root @ white,))
                gradient = gradients[0] @ root
                return (-values[0], -gradient) if np.isfinite(values[0] + gradient.sum()) else (-np.inf, np.zeros(size))

        def kept(white: Array) -> dict[str, Array]:
            finished[0] = next(drawn) + 1
            return {"point": centre + root @ white}

        def first_point(chain_seed: int) -> Array:
            white = np.random.default_rng(chain_seed).normal(size=size)
            while white.any() and not np.isfinite(log_density(white)[0]):
                white = (white / 2).round(9)
            return white

        finished = [0]
        model = functions.from_pyfunc(
            size,
            lambda: log_density,
            lambda *_: kept,
            [np.dtype(float)],
            [(size,)],
            ["point"],
            make_initial_point_fn=first_point,
        )
        sampler = nutpie.sample(
            model,
            chains=chains,
            draws=draws,
            tune=warmup,
            seed=int(np.random.default_rng(seed).integers(2**63)),
            target_accept=TARGET_ACCEPTANCE,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        trace = _wait(sampler, lambda: finished[0], chains * (warmup + draws))
    statistics = {name: trace.sample_stats[theirs].values for name, theirs in STATISTICS.items()}
    return Chains(trace.posterior["point"].values, statistics)


def _wait(sampler: Any, finished: Callable[[], int], total: int) -> Any:
    shown = 0
    with progress("Sampling", total) as advance:
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):  # ArviZ doubts a trace with more chains than draws
                    return sampler.wait(timeout=POLL)
            except TimeoutError:
                while shown < finished():
                    shown += 1
                    advance()
            except KeyboardInterrupt:
                sampler.cancel()
                raise


def whitening(cost: Differentiable, start: Array) -> tuple[Array, Array]:
    """A centre, and a root of the covariance about it.

    The fit's own covariance leaves out priors, boundaries and flat directions, so it is taken afresh at the mode. The
    spreads are held for that, since a joint mode would inflate them; the other coordinates then follow them linearly.
    """
    surface, held = Surface(cost), having_role(cost, SPREAD)
    mode = minimise(surface, start, held, 1e4)
    if not np.isfinite(mode.value):
        raise HmmcrError("The posterior has no density near the fit. Check that the priors allow its estimates.")
    hessian = surface.hessian(mode.point, np.ones(len(start), bool))
    own, across, spreads = np.ix_(~held, ~held), np.ix_(~held, held), np.ix_(held, held)
    root = np.zeros_like(hessian)
    root[own] = _inverse_root(hessian[own], LEAST_CURVATURE)
    response = -root[own] @ root[own] @ hessian[across]
    root[spreads] = _inverse_root(hessian[spreads] + hessian[across].T @ response, LEAST_SPREAD_CURVATURE)
    root[across] = response @ root[spreads]
    return mode.point, root


def _inverse_root(hessian: Array, least: float) -> Array:
    """The symmetric root keeps each new axis near an old one, which suits a warm-up that adapts axis by axis."""
    curvatures, vectors = np.linalg.eigh(hessian)
    return vectors / np.sqrt(curvatures.clip(min=least)) @ vectors.T
