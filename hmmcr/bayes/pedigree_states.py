"""The states through which an animal of a pedigree passes, and her moves between them.

The states are each class's stages, then handovers, then dead. An animal that loses her mark passes through a handover
state, in which she 'gives birth' to her unmarked self: so two records of one animal are joined as mother and young are.
"""

import numpy as np

from hmmcr.likelihood.binding import Binding
from hmmcr.simulation.chances import Chances
from hmmcr.tape.terms import Array, Term

ROUNDING = 1e-10  # a remainder below this is rounding, and must be exactly zero for the impossible to stay so
TINY = 1e-100  # keeps 0 / 0 at zero, and is too small to alter any other ratio


def positive_part(term: Term) -> Term:
    """The term, or zero where it is negative."""
    return term.apply("max", term, 0)


def safe_ratio(top: Term, bottom: Term) -> Term:
    """The ratio, which is zero where both are. Structural zeros stay structural."""
    return top.tape.where(top.slots == 0, 0, top / (bottom + TINY))


class StateSpace:
    """A living state is numbered `class * stages + stage`.

    Attributes
    ----------
    living, dead, states : int
        The number of living states, the last state, and the number of all states.
    handed_to : array (handovers,)
        The living state in which the unmarked self of each handover starts.
    sources, targets : array (edges,)
        The ends of each edge, in the order of their sources.
    move : Term (never marked or marked, years, edges)
        The chance of each edge.
    """

    def __init__(self, binding: Binding, chances: Chances) -> None:
        """`chances` are those of one population, so each is (year, class, ...)."""
        self.tape = tape = binding.tape
        self.years, self.classes, self.events, self.stages = chances.emission.shape
        self.living = self.classes * self.stages

        # The graph's edges, repeated for each class.
        from_stage, to_stage = binding.rates.edges
        first_of_class = np.arange(self.classes)[:, None] * self.stages
        sources = (first_of_class + from_stage).ravel()
        targets = (first_of_class + to_stage).ravel()
        flow = chances.flow.reshape(self.years, -1)
        keeps_mark = chances.keeps_mark[..., from_stage].reshape(self.years, -1)

        # An edge on which a mark can be lost has a twin, which leads to a handover.
        losing = np.flatnonzero((keeps_mark.slots != tape.one.slots).any(axis=0))
        self.handed_to, handover_of_edge = np.unique(targets[losing], return_inverse=True)
        self.dead = self.living + len(self.handed_to)
        self.states = self.dead + 1

        # Every state has an edge to dead, which is certain for those that are not living.
        leaves_stage = from_stage[:, None] == np.arange(self.stages)  # (the graph's edges, stages)
        surviving = (chances.flow[..., None] * leaves_stage).sum(2)  # (years, classes, stages)
        dying = positive_part(1 - ROUNDING - surviving).reshape(self.years, -1)
        certain = tape.one.spread(self.years, self.states - self.living)

        never_marked = _side_by_side(flow, tape.zeros(self.years, len(losing)), dying, certain)
        marked = _side_by_side(flow * keeps_mark, (flow * (1 - keeps_mark))[:, losing], dying, certain)
        sources = np.concatenate([sources, sources[losing], np.arange(self.states)])
        targets = np.concatenate([targets, self.living + handover_of_edge, np.full(self.states, self.dead)])
        order = np.argsort(sources, kind="stable")
        self.sources = sources[order]
        self.targets = targets[order]
        self.move = Term(tape, np.array([never_marked, marked])[..., order])

    def by_state(self, term: Term) -> Term:
        """From (year, class, event, stage) to (year, event, state), with zeros for the states that are not living."""
        slots = term.spread(self.years, self.classes, self.events, self.stages).slots
        of_living = slots.swapaxes(1, 2).reshape(self.years, self.events, self.living)
        return Term(self.tape, np.pad(of_living, ((0, 0), (0, 0), (0, self.states - self.living))))

    def by_stage(self, numbers: Array) -> Array:
        """From animals by (year, state) to the living ones by (year, stage)."""
        by_class = numbers[:, : self.living].reshape(self.years, self.classes, self.stages)
        return by_class.sum(axis=1)


def _side_by_side(*terms: Term) -> Array:
    """The slots of several kinds of edge, each (years, edges), as one table."""
    return np.hstack([term.slots for term in terms])
