"""The posterior over whole populations, in which every young has a mother.

The chain's state is the parameters and a pedigree. Each iteration moves the parameters given the pedigree, and then the
pedigree given the parameters. A draw that is kept also gets a population: every animal's life, given both.
"""

import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.bayes.hamiltonian import Hamiltonian
from hmmcr.bayes.individual_model import IndividualModel
from hmmcr.bayes.posterior_tables import MotherChance
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.inference.multistart import one_thread
from hmmcr.kernels.pedigree import NOBODY
from hmmcr.support import limits
from hmmcr.support.progress import progress
from hmmcr.tape.terms import Array

# More than for NUTS: parameters and pedigree hold each other back, so successive draws are more alike.
DEFAULT_DRAWS = 2500
DEFAULT_WARMUP = 500


class Individuals(NamedTuple):
    """All the chains together."""

    points: Array
    """(chains, draws, the binding's coordinates)."""
    realised: Array
    """(chains, draws, the frame's years, stages): all the animals alive, seen or not."""
    stages: xr.DataArray
    """Probabilities by id, year and stage."""
    mothers: list[MotherChance]
    """For each animal first seen as a newborn with no known link, her likeliest mothers first."""


class ChainDraws(NamedTuple):
    """What one chain keeps."""

    points: Array
    """(draws, the binding's coordinates)."""
    realised: Array
    """(draws, the frame's years, stages)."""
    stages: Array
    """(animals, the catalogue's years, the model's `stage_names`): the number of draws that put her there."""
    mothers: Counter[tuple[int, int]]
    """The number of draws, by the catalogue's rows of young and mother."""


def sample_individuals(
    fit: Fit,
    *,
    priors: Mapping[str, str] | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int,
    cores: int = 1,
) -> Individuals:
    """Chains run in threads, and the result depends on the seed alone."""
    if draws is None:
        draws = DEFAULT_DRAWS
    if warmup is None:
        warmup = DEFAULT_WARMUP
    model = IndividualModel(uncertainty_of(fit).binding, priors)
    cells = chains * draws * model.space.years * model.space.stages
    limits.check("draws", "cells of realised numbers", cells, limits.HISTORY_CELLS)

    stopped = threading.Event()
    progress_lock = threading.Lock()
    with (
        one_thread(),
        progress("Sampling populations", chains * (warmup + draws)) as advance,
        ThreadPoolExecutor(min(chains, cores)) as pool,
    ):

        def after_iteration() -> None:
            if stopped.is_set():
                raise InterruptedError
            with progress_lock:
                advance()

        running = []
        try:
            for rng in np.random.default_rng(seed).spawn(chains):
                running.append(pool.submit(run_chain, model, _start(fit, rng), draws, warmup, rng, after_iteration))
            for chain in as_completed(running):
                chain.result()  # raises a chain's error as soon as there is one
        finally:
            stopped.set()  # after an error or Ctrl-C, the other chains end at their next iteration
    finished = [chain.result() for chain in running]
    return Individuals(
        points=np.array([chain.points for chain in finished]),
        realised=np.array([chain.realised for chain in finished]),
        stages=_stage_probabilities(model, finished),
        mothers=_mother_probabilities(model, finished),
    )


def run_chain(
    model: IndividualModel,
    start: Array,
    draws: int,
    warmup: int,
    rng: np.random.Generator,
    after_iteration: Callable[[], None],
) -> ChainDraws:
    """One chain, from its first pedigree to its last draw."""
    animals, occasions = len(model.rows), model.binding.catalogue.occasions
    kept = ChainDraws(
        points=np.empty((draws, len(start))),
        realised=np.empty((draws, model.space.years, model.space.stages), np.int64),
        stages=np.zeros((animals, occasions, len(model.stage_names))),
        mothers=Counter(),
    )
    every_animal, every_year = np.ogrid[:animals, :occasions]
    chain = model.new_chain(start, rng)
    parameters = Hamiltonian(chain.cost, start, warmup, rng)
    for draw in range(-warmup, draws):
        parameters.step()
        chain.update()
        if draw >= 0:
            states, numbers = chain.population()
            stages = model.stages_of(chain.pedigree, states)[:, model.binding.frame.covered]
            kept.points[draw] = parameters.point
            kept.realised[draw] = model.space.by_stage(numbers)
            kept.stages[every_animal, every_year, stages] += 1
            kept.mothers.update(model.mothers_of_unlinked(chain.pedigree))
        after_iteration()
    return kept


LOOSE_ERROR = 1.5  # on the link scale: with a larger standard error, a draw could start the chain on a plateau
TRIED_STARTS = 5  # a few, since the fit's own estimates are there to fall back on


def _start(fit: Fit, rng: np.random.Generator) -> Array:
    """A possible point drawn around the fit. A coordinate that the fit hardly holds starts where the fit started."""
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    standard_errors = np.linalg.norm(uncertainty.root, axis=1)
    is_loose = uncertainty.edge | uncertainty.uninformed | (standard_errors > LOOSE_ERROR)
    for candidate in [*uncertainty.draws(TRIED_STARTS, rng), uncertainty.point]:
        point = np.where(is_loose, binding.start, candidate)
        value, _ = binding.objective.value_and_gradient(point[: binding.active])
        if np.isfinite(value):
            return point
    return uncertainty.point


def _draws_by_row(model: IndividualModel, chains: list[ChainDraws]) -> Array:
    """(the catalogue's rows,): a row is drawn once for each animal that it stands for."""
    return model.binding.catalogue.counts * sum(len(chain.points) for chain in chains)


def _stage_probabilities(model: IndividualModel, chains: list[ChainDraws]) -> xr.DataArray:
    catalogue = model.binding.catalogue
    by_animal = sum(chain.stages for chain in chains)
    by_row = np.zeros((len(catalogue.ids), catalogue.occasions, len(model.stage_names)))
    np.add.at(by_row, model.rows, by_animal)
    probabilities = by_row / _draws_by_row(model, chains)[:, None, None]
    coords = {"id": catalogue.ids.tolist(), "year": catalogue.years, "stage": model.stage_names}
    return xr.DataArray(probabilities, coords, list(coords), name="probability")


def _mother_probabilities(model: IndividualModel, chains: list[ChainDraws]) -> list[MotherChance]:
    ids = model.binding.catalogue.ids.tolist()
    draws = _draws_by_row(model, chains)
    counts: Counter[tuple[int, int]] = Counter()
    for chain in chains:
        counts.update(chain.mothers)

    def by_young_then_likeliest(link: tuple[int, int]) -> tuple[int, int]:
        young, _ = link
        return young, -counts[link]

    chances = []
    for young, mother in sorted(counts, key=by_young_then_likeliest):
        mother_id = "" if mother == NOBODY else ids[mother]
        chances.append(MotherChance(ids[young], mother_id, float(counts[young, mother] / draws[young])))
    return chances
