"""One chain's pedigree: finding a first one, updating it, and drawing the population that goes with it."""

import numpy as np

from hmmcr.bayes.pedigree_tables import Lineages
from hmmcr.kernels.pedigree import (
    ARRIVED,
    FREE,
    NOBODY,
    OWN,
    UNUSED,
    Genealogy,
    Pedigree,
    Records,
    Tables,
    cost_and_gradient,
    node_weights,
)
from hmmcr.kernels.pedigree_census import census
from hmmcr.kernels.pedigree_moves import sweep
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array, Term

# In the search for a first pedigree.
MOST_SWEEPS = 200  # more would rescue a harder catalogue, but delay the error for an impossible one
LIGHTEST_WEIGHT = 1e-200  # weights are not rescaled, so a chain must start far above underflow
# A conflict passes among the animals that share it, so all are named that fail this share as often as the worst.
SHARE_OF_WORST = 0.25


class PedigreeTarget:
    """The posterior of parameters and pedigree, compiled once for all chains.

    Its negative log is the prior's, plus the expected number of arrivals whose line is ever seen, less the log weight
    of each node. The tape gives the first two, and the tables from which the kernels work out the third.
    """

    def __init__(self, lineages: Lineages, prior_cost: Term, slack: float = 0.0) -> None:
        """`slack` is the weight of what is impossible, as in `Lineages.weights`."""
        space = lineages.space
        weights = lineages.weights(slack)
        cost = prior_cost + lineages.expected_seen
        self.program = Program(lineages.binding.inputs, space.tape.joined([cost, space.move, weights]))
        cost_at, move_at, weights_at = np.split(self.program.outputs, [1, 1 + space.move.slots.size])
        self.cost_at = int(cost_at.item())

        bearing = weights.slots[:, :, OWN, FREE + 1 :]  # (years, events, ways of birth, states)
        self.tables = Tables(
            leaving=np.searchsorted(space.sources, np.arange(space.states + 1)).astype(np.uint32),
            targets=space.targets.astype(np.uint32),
            move=move_at.reshape(space.move.shape),
            weights=weights_at.reshape(weights.shape),
            fertile=bearing.any(axis=(0, 1, 2)),
        )


class PedigreeChain:
    """A pedigree under a target. `update` and `population` work at the point that `cost` was last given."""

    def __init__(self, target: PedigreeTarget, records: Records, rng: np.random.Generator) -> None:
        """At first, no animal has a mother."""
        self._records = records
        self._rng = rng
        self._animals = len(records.first) - 1
        self._known_mothers = records.mother[: self._animals]
        self._order = np.argsort(self._known_mothers == NOBODY, kind="stable")  # known links take their places first
        self.pedigree = _unused_nodes(*records.events.shape)
        self.pedigree.way[: self._animals] = ARRIVED
        self._aim_at(target)

    def _aim_at(self, target: PedigreeTarget) -> None:
        self._target = target
        self._values = target.program.workspace()
        self._adjoints = np.zeros(target.program.size)

    @property
    def _genealogy(self) -> Genealogy:
        return Genealogy(self._target.tables, self._values, self._records, self.pedigree)

    def cost(self, point: Array) -> tuple[float, Array]:
        """The negative log posterior of the point and the pedigree, up to a constant, and its gradient."""
        target, program = self._target, self._target.program
        self._values[: len(point)] = point
        value = cost_and_gradient(*self._genealogy, program.operands, program.blocks, target.cost_at, self._adjoints)
        return value, self._adjoints[: len(point)].copy()

    def settle(self, point: Array, relaxed: PedigreeTarget) -> Array:
        """Find a first pedigree, under a target that only frowns on the impossible. Give the animals that fit none."""
        strict = self._target
        faults = np.zeros(self._animals, int)
        for _ in range(MOST_SWEEPS):
            self._aim_at(relaxed)
            self.cost(point)
            self.update()
            self._aim_at(strict)
            self.cost(point)
            is_impossible = self._impossible_nodes()
            if not is_impossible.any():
                return np.zeros(0, int)
            faults += is_impossible[: self._animals]
        return np.flatnonzero(faults >= SHARE_OF_WORST * faults.max())

    def _impossible_nodes(self) -> Array:
        """(nodes,): whether she has no weight, or lacks her known mother."""
        weights = np.ones(len(self.pedigree.way))
        node_weights(*self._genealogy, weights)
        is_impossible = ~(weights > LIGHTEST_WEIGHT)
        mothers = self.pedigree.parent[: self._animals]
        is_impossible[: self._animals] |= (self._known_mothers != NOBODY) & (self._known_mothers != mothers)
        return is_impossible

    def update(self) -> None:
        """Draw every node's origin afresh."""
        nodes_in_use = int((self.pedigree.way != UNUSED).sum())
        longest_line_of_ghosts = self.pedigree.young.shape[1]  # a generation a year
        self._grow_past(nodes_in_use + longest_line_of_ghosts)
        while True:
            before = Pedigree(*(column.copy() for column in self.pedigree))
            random_state = self._rng.bit_generator.state
            if sweep(*self._genealogy, self._order, self._rng):
                return
            # It ran out of nodes. Fresh random numbers would amount to rejecting large pedigrees, so it gets the same.
            self.pedigree = before
            self._rng.bit_generator.state = random_state
            self._grow_past(len(before.way))

    def _grow_past(self, wanted: int) -> None:
        """Add unused nodes up to the next power of two, which `sweep` needs."""
        nodes, years = self.pedigree.young.shape
        missing = 2 ** wanted.bit_length() - nodes
        if missing > 0:
            columns = zip(self.pedigree, _unused_nodes(missing, years), strict=True)
            self.pedigree = Pedigree(*(np.concatenate(old_and_new) for old_and_new in columns))

    def population(self) -> tuple[Array, Array]:
        """Draw each node's state (nodes, years), NOBODY where she is absent; and all the animals (years, states)."""
        nodes, years = self.pedigree.young.shape
        paths = np.full((nodes, years), NOBODY)
        numbers = np.zeros((years, len(self._target.tables.fertile)), np.int64)
        if not census(*self._genealogy, paths, numbers, limits.ANIMALS, self._rng):
            raise HmmcrError(
                f"A draw of the population holds more than {limits.ANIMALS:,} animals that are never seen. "
                "The catalogue says little about abundance: give the numbers of animals a prior."
            )
        return paths, numbers


def _unused_nodes(nodes: int, years: int) -> Pedigree:
    return Pedigree(
        parent=np.full(nodes, NOBODY, np.int64),
        born=np.zeros(nodes, np.int64),
        way=np.full(nodes, UNUSED, np.int64),
        young=np.full((nodes, years), FREE, np.int64),
    )
