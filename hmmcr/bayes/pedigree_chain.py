"""A Markov chain over parameters and pedigrees."""

import numpy as np

from hmmcr.bayes.pedigree_tables import Lineages
from hmmcr.kernels import pedigree as kernel
from hmmcr.kernels.pedigree import ARRIVED, NOBODY, UNUSED, Pedigree, Records, Tables
from hmmcr.kernels.pedigree_census import census
from hmmcr.kernels.pedigree_moves import sweep
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array, Term

SLACK = 1e-6
ATTEMPTS = 200
LIGHTEST = 1e-200  # weights are not rescaled, so a chain must start far above underflow


class Target:
    """The compiled tables and cost, which chains share."""

    def __init__(self, lineages: Lineages, prior_cost: Term, slack: float = 0.0) -> None:
        weights, move, total = lineages.weights(slack), lineages.move, prior_cost + lineages.expected_seen
        self.program = Program(lineages.binding.inputs, lineages.tape.joined([total, move, weights]))
        output, moves, cells = np.split(self.program.outputs, [1, 1 + move.slots.size])
        self.output = int(output[0])
        self.tables = Tables(
            np.searchsorted(lineages.sources, np.arange(lineages.dead + 2)).astype(np.uint32),
            lineages.targets.astype(np.uint32),
            moves.reshape(move.shape),
            cells.reshape(weights.shape),
            weights.slots[:, :, kernel.OWN, 1:].any(axis=(0, 1, 2)),
        )


class Families:
    """A pedigree under a target. Every method but `cost` works at the point that `cost` was last given."""

    def __init__(self, target: Target, records: Records, rng: np.random.Generator) -> None:
        self.records, self.rng, self.animals = records, rng, len(records.first) - 1
        ways = np.append(np.full(self.animals, ARRIVED), UNUSED)
        self.pedigree = Pedigree(0 * ways + NOBODY, 0 * ways, ways, np.zeros(records.events.shape, np.int64))
        self.order = np.argsort(records.mother[:-1] == NOBODY, kind="stable")  # known links take their places first
        self.aim_at(target)

    def aim_at(self, target: Target) -> None:
        self.target, self.values, self.adjoints = target, target.program.workspace(), np.zeros(target.program.size)

    @property
    def _family(self) -> tuple[Tables, Array, Records, Pedigree]:
        return self.target.tables, self.values, self.records, self.pedigree

    def cost(self, point: Array) -> tuple[float, Array]:
        """The negative log posterior of the point and the pedigree, up to a constant, and its gradient."""
        program = self.target.program
        self.values[: len(point)] = point
        value = kernel.cost_and_gradient(
            *self._family, program.operands, program.blocks, self.target.output, self.adjoints
        )
        return value, self.adjoints[: len(point)].copy()

    def settle(self, point: Array, relaxed: Target) -> Array:
        """Find a first pedigree, under a target that only frowns on the impossible. Give the animals that fit none."""
        strict, faults = self.target, np.zeros(self.animals, int)
        known = self.records.mother[:-1]
        for _ in range(ATTEMPTS):
            self.aim_at(relaxed)
            self.cost(point)
            self.update()
            self.aim_at(strict)
            self.cost(point)
            weights = np.ones(len(self.pedigree.way))
            kernel.node_weights(*self._family, weights)
            wrong = ~(weights > LIGHTEST)
            wrong[: self.animals] |= (known != NOBODY) & (known != self.pedigree.parent[: self.animals])
            if not wrong.any():
                return np.zeros(0, int)
            faults += wrong[: self.animals]
        return np.flatnonzero(faults >= faults.max() / 4)

    def update(self) -> None:
        wanted = int((self.pedigree.way != UNUSED).sum()) + self.pedigree.young.shape[1]
        while True:
            if (more := (1 << wanted.bit_length()) - len(self.pedigree.way)) > 0:
                self.pedigree = Pedigree(
                    *(
                        np.concatenate([column, np.full((more, *column.shape[1:]), empty)])
                        for column, empty in zip(self.pedigree, (NOBODY, 0, UNUSED, kernel.FREE), strict=True)
                    )
                )
            # A sweep that runs out of nodes is run again with the same random numbers, so that it is not rejected.
            before, state = Pedigree(*(column.copy() for column in self.pedigree)), self.rng.bit_generator.state
            if sweep(*self._family, self.order, self.rng):
                return
            self.pedigree, self.rng.bit_generator.state, wanted = before, state, len(before.way)

    def population(self) -> tuple[Array, Array]:
        """Each node's state by year, NOBODY where she is absent; and the number of all animals by year and state."""
        paths = np.full(self.pedigree.young.shape, NOBODY)
        numbers = np.zeros((paths.shape[1], len(self.target.tables.fertile)), np.int64)
        if not census(*self._family, paths, numbers, limits.ANIMALS, self.rng):
            raise HmmcrError(
                f"A draw of the population holds more than {limits.ANIMALS:,} animals that are never seen. "
                "The catalogue says little about abundance: give the numbers of animals a prior."
            )
        return paths, numbers
