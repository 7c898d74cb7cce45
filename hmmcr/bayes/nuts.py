"""The No-U-Turn sampler of nutpie, run on coordinates in which the posterior is roughly a standard normal.

Those are the *white* coordinates: point = centre + root @ white.
"""

import os
import warnings
from contextlib import suppress
from importlib import import_module
from itertools import count
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hmmcr.inference.local_search import minimise
from hmmcr.inference.multistart import one_thread
from hmmcr.inference.objective_surface import Differentiable, Surface, laplace_spreads
from hmmcr.support.errors import HmmcrError, how_to_install
from hmmcr.support.progress import progress
from hmmcr.tape.terms import Array

TARGET_ACCEPTANCE = 0.9  # high, which buys fewer divergences with shorter steps
# From ArviZ's name to nutpie's.
STATISTICS = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps", "tree_depth": "depth"}


class Chains(NamedTuple):
    """The draws of either sampler, on the link scale."""

    points: Array
    """(chains, draws, coordinates)."""
    statistics: dict[str, Array]
    """Each (chains, draws), by its name in ArviZ. The individual-based sampler keeps none."""

    @property
    def pooled(self) -> Array:
        """(every chain's draws, coordinates)."""
        return self.points.reshape(-1, self.points.shape[2])


def from_extra(name: str) -> ModuleType:
    """A module of the extra `bayes`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # ArviZ announces its next version on import
            return _imported(name)
    except ImportError:
        package = name.partition(".")[0]
        raise HmmcrError(f"Sampling a posterior needs {package}. {how_to_install('bayes')}") from None


def _imported(name: str) -> ModuleType:
    """On import, ArviZ writes the date in the user's cache folder. Where it cannot, it is lent a temporary one."""
    with suppress(OSError):
        return import_module(name)
    before = os.environ.get("XDG_CACHE_HOME")
    try:
        with TemporaryDirectory() as folder:
            os.environ["XDG_CACHE_HOME"] = folder
            return import_module(name)
    except OSError as error:
        raise HmmcrError(f"{name} cannot be loaded: {error}. Set XDG_CACHE_HOME to a writable folder.") from error
    finally:
        os.environ.pop("XDG_CACHE_HOME", None)
        if before is not None:
            os.environ["XDG_CACHE_HOME"] = before


class _WhiteDensity:
    """The posterior in white coordinates, as the functions that nutpie calls from each chain's thread."""

    def __init__(self, cost: Differentiable, start: Array) -> None:
        self.cost = cost
        self.size = len(start)
        self.centre, self.root = _whitening(cost, start)
        self.finished_draws = 0
        self._draw_numbers = count(1)  # unlike `+= 1`, it loses no count between threads

    def log_density(self, white: Array) -> tuple[float, Array]:
        """With its gradient. nutpie takes a value that is not finite for a divergence, but panics on an exception."""
        with np.errstate(all="ignore"):
            (value,), (gradient,) = self.cost.values_and_gradients((self.centre + self.root @ white,))
            white_gradient = gradient @ self.root
            if not np.isfinite(value + white_gradient.sum()):
                return -np.inf, np.zeros(self.size)
            return -value, -white_gradient

    def keep(self, white: Array) -> dict[str, Array]:
        """What the trace holds of a draw."""
        self.finished_draws = next(self._draw_numbers)
        return {"point": self.centre + self.root @ white}

    def first_point(self, chain_seed: int) -> Array:
        """A standard normal draw, pulled towards the centre until it is possible."""
        white = np.random.default_rng(chain_seed).normal(size=self.size)
        while white.any():
            log_density, _ = self.log_density(white)
            if np.isfinite(log_density):
                break
            white = (white / 2).round(9)  # rounded, so that it soon reaches the centre itself
        return white


def sample_nuts(
    cost: Differentiable, start: Array, chains: int, draws: int, warmup: int, seed: int, cores: int = 1
) -> Chains:
    """Draws from exp(-cost). Each chain has its own stream of random numbers, so the cores used change nothing."""
    nutpie = from_extra("nutpie")
    compiled_pyfunc = from_extra("nutpie.compiled_pyfunc")
    with one_thread():
        density = _WhiteDensity(cost, start)
        model = compiled_pyfunc.from_pyfunc(
            ndim=density.size,
            make_logp_fn=lambda: density.log_density,
            make_expand_fn=lambda *_: density.keep,
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(density.size,)],
            expanded_names=["point"],
            make_initial_point_fn=density.first_point,
        )
        sampler = nutpie.sample(
            model,
            chains=chains,
            cores=min(cores, chains),
            draws=draws,
            tune=warmup,
            seed=int(np.random.default_rng(seed).integers(2**63)),
            target_accept=TARGET_ACCEPTANCE,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        trace = _wait_for_trace(sampler, density, total_draws=chains * (warmup + draws))
    statistics = {name: trace.sample_stats[in_nutpie].values for name, in_nutpie in STATISTICS.items()}
    return Chains(trace.posterior["point"].values, statistics)


POLL_SECONDS = 0.2  # often enough for the progress bar and Ctrl-C to feel prompt


def _wait_for_trace(sampler: Any, density: _WhiteDensity, total_draws: int) -> Any:
    shown = 0
    with progress("Sampling", total_draws) as advance:
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):  # ArviZ doubts a trace with more chains than draws
                    return sampler.wait(timeout=POLL_SECONDS)
            except TimeoutError:
                while shown < density.finished_draws:
                    shown += 1
                    advance()
            except KeyboardInterrupt:
                sampler.cancel()
                raise


MODE_SLACK = 1e4  # loosens the optimiser's tolerance, since the mode only centres the chains
# These cap the first scales at 2 on the link scale, and at 0.5 for the log of a spread. The warm-up then adapts them.
LEAST_CURVATURE = 0.25
LEAST_SPREAD_CURVATURE = 4.0


def _whitening(cost: Differentiable, start: Array) -> tuple[Array, Array]:
    """A centre, and a root of the covariance about it.

    The fit's own covariance leaves out priors, boundaries and flat directions, so it is taken afresh at the mode. The
    spreads are held for that, since a joint mode would inflate them; the other coordinates then follow them linearly.
    """
    surface = Surface(cost)
    is_spread = laplace_spreads(cost)
    mode = minimise(surface, start, is_spread, slack=MODE_SLACK)
    if not np.isfinite(mode.value):
        raise HmmcrError("The posterior has no density near the fit. Check that the priors allow its estimates.")
    hessian = surface.hessian(mode.point, np.ones(len(start), bool))

    others = np.ix_(~is_spread, ~is_spread)
    across = np.ix_(~is_spread, is_spread)
    spreads = np.ix_(is_spread, is_spread)
    root = np.zeros_like(hessian)
    root[others] = _inverse_root(hessian[others], LEAST_CURVATURE)
    response = -root[others] @ root[others] @ hessian[across]  # (others, spreads): how their mode follows the spreads
    marginal_curvature = hessian[spreads] + hessian[across].T @ response
    root[spreads] = _inverse_root(marginal_curvature, LEAST_SPREAD_CURVATURE)
    root[across] = response @ root[spreads]
    return mode.point, root


def _inverse_root(hessian: Array, least_curvature: float) -> Array:
    """The symmetric root keeps each new axis near an old one, which suits a warm-up that adapts axis by axis."""
    curvatures, directions = np.linalg.eigh(hessian)
    return directions / np.sqrt(curvatures.clip(min=least_curvature)) @ directions.T
