"""A model and catalogue made ready for the individual-based sampler, and the checks that they suit it."""

from collections.abc import Mapping

import numpy as np

from hmmcr.bayes.pedigree_chain import PedigreeChain, PedigreeTarget
from hmmcr.bayes.pedigree_tables import Lineages
from hmmcr.bayes.priors import negative_log_prior, random_effects_cost
from hmmcr.data.catalogue import NOT_LOOKED_FOR
from hmmcr.fitting.mother_links import check_mother_links
from hmmcr.graph.stages import DEAD, UNBORN, UNRECOGNISED
from hmmcr.kernels import paths
from hmmcr.kernels.pedigree import NOBODY, NOT_SEEN, Pedigree, Records
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.walking.chain import gone_states
from hmmcr.simulation.chances import Chances, chances_of
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array, Term

# The weight of the impossible in the search for a first pedigree: not zero, so that the search can start anywhere, but
# so small that it prefers almost any origin that is possible.
SLACK = 1e-6


class IndividualModel:
    """A binding as a population of individuals. A row of the catalogue that stands for several animals is repeated.

    Attributes
    ----------
    rows : array (animals,)
        Each animal's row of the catalogue.
    unlinked_young : array
        The animals that were first seen as newborns, and have no known mother.
    stage_names : list of str
        The model's stages, then the ways of being gone, then unborn.
    """

    def __init__(self, binding: Binding, priors: Mapping[str, str] | None = None) -> None:
        _refuse_unsupported(binding)
        counts = binding.catalogue.counts
        limits.check("the individual-based posterior", "animals", int(counts.sum()), limits.ANIMALS)
        self.binding = binding
        self.rows = np.arange(len(counts)).repeat(counts)
        self.stage_names = [*binding.graph.stages.names, *gone_states(binding), UNBORN]
        animals = binding.animals
        self._animals = animals._replace(events=animals.events[self.rows], facts=animals.facts[self.rows])
        self._first, self._end, self._events = self._histories()

        chances = Chances(*(binding.population.full(term)[0] for term in chances_of(binding, True)))  # its one profile
        self._lineages = Lineages(binding, chances, self._events)
        self.space = self._lineages.space

        is_newborn = self._first_seen_as_newborn(chances.emission)
        known_mothers = self._known_mothers(is_newborn)
        self.unlinked_young = np.flatnonzero(is_newborn & (known_mothers == NOBODY))
        if binding.graph.model.pairs:
            self._refuse_partial_surveys()
            self._warn_of_missing_partners(known_mothers)
        self._records = self._as_records(known_mothers)

        cost = _cost_of_parameters(binding, priors)
        self._target = PedigreeTarget(self._lineages, cost)
        self._relaxed_target = PedigreeTarget(self._lineages, cost, SLACK)

    def _histories(self) -> tuple[Array, Array, Array]:
        """Each animal's first year, the last in which she can be present, and her events (animals, years)."""
        frame, facts = self.binding.frame, self._animals.facts
        year = np.arange(len(frame.years))
        first = facts[:, paths.FIRST]
        is_removed = self.binding.catalogue.removed[self.rows]
        end = np.where(is_removed, facts[:, paths.LAST], year[-1])
        is_on_record = frame.surveyed & (year >= first[:, None]) & (year <= end[:, None])
        return first, end, np.where(is_on_record, self._animals.events, NOT_SEEN).astype(int)

    def _first_seen_as_newborn(self, emission: Term) -> Array:
        """(animals,): whether her first event is one that no stage reached by a transition can give."""
        if not self.binding.graph.births:
            return np.zeros(len(self.rows), bool)
        _, older_stages = self.binding.rates.edges
        of_older = emission.slots[..., older_stages]  # (year, class, event, edge)
        is_event_of_older = np.asarray(of_older.any(axis=(0, 1, 3)))
        first_events = self._events[np.arange(len(self.rows)), self._first]
        return ~is_event_of_older[first_events]

    def _known_mothers(self, is_newborn: Array) -> Array:
        """(animals,): her mother, or NOBODY."""
        mothers = np.full(len(self.rows), NOBODY)
        for young_row, mother_row in check_mother_links(self.binding).items():
            mothers[self.rows == young_row] = np.searchsorted(self.rows, mother_row)
        # A record that starts later may follow a lost mark, and its one link is then needed for her earlier self.
        is_linked_late = (mothers != NOBODY) & ~is_newborn
        if len(self.space.handed_to) and is_linked_late.any():
            raise HmmcrError(
                f"{self.binding.catalogue.source}: where marks can be lost, the individual-based posterior takes a "
                "mother link only for an animal first seen as a newborn. "
                f"Remove the links of {self._listed_ids(is_linked_late)}."
            )
        return mothers

    def _listed_ids(self, animals: Array) -> str:
        ids = self.binding.catalogue.ids[self.rows[animals]]
        return listed(dict.fromkeys(ids.tolist()))

    def _refuse_partial_surveys(self) -> None:
        is_unwatched = (self._events == NOT_LOOKED_FOR).any(axis=1)
        if is_unwatched.any():
            raise HmmcrError(
                f"{self.binding.catalogue.source}: the individual-based posterior cannot sight pairs in a year when "
                "only some animals were looked for. "
                f"These have a '.' in a year with a survey: {self._listed_ids(is_unwatched)}."
            )

    def _warn_of_missing_partners(self, known_mothers: Array) -> None:
        graph, pairs = self.binding.graph, self.binding.graph.model.pairs
        assert pairs is not None
        is_linked = known_mothers != NOBODY
        lines = []
        for year in np.flatnonzero(self._lineages.lone_mothers | self._lineages.lone_young):
            is_mother = self._events[:, year] == graph.events.index(pairs.mother)
            is_young = self._events[:, year] == graph.events.index(pairs.young)
            # Those that a known link pairs off are not in doubt.
            is_mother[known_mothers[is_young & is_linked]] = False
            is_young &= ~is_linked
            if self._lineages.lone_mothers[year]:
                event, in_doubt = pairs.mother, is_mother
            else:
                event, in_doubt = pairs.young, is_young
            surplus = abs(is_mother.sum() - is_young.sum())
            lines.append(f"\n  {self.binding.frame.years[year]}, '{event}': {surplus} of {self._listed_ids(in_doubt)}")
        if lines:
            warn(
                f"{self.binding.catalogue.source}: some sightings of a pair lack the partner's record. The partner is "
                f"taken to have been there, unidentified:{''.join(lines)}"
            )

    def _as_records(self, known_mothers: Array) -> Records:
        """The catalogue as the kernels read it, with a blank row at the end."""
        space, animals = self.space, self._animals
        any_event = space.events  # the one that `Lineages.weights` adds
        events = np.where(self._events == NOT_LOOKED_FOR, any_event, self._events)
        allowed_stages = animals.masks[animals.facts[:, paths.MASK]]  # (animals, stages)
        allowed = np.zeros((len(self.rows) + 1, space.states), bool)
        allowed[:-1, : space.living] = np.tile(allowed_stages, space.classes)
        return Records(
            events=np.pad(events, ((0, 1), (0, 0)), constant_values=NOT_SEEN),
            allowed=allowed,
            first=np.append(self._first, space.years),
            end=np.append(self._end, space.years - 1),
            mother=np.append(known_mothers, NOBODY),
        )

    def new_chain(self, point: Array, rng: np.random.Generator) -> PedigreeChain:
        """With a first pedigree that is possible at this point."""
        chain = PedigreeChain(self._target, self._records, rng)
        misfits = chain.settle(point, self._relaxed_target)
        if len(misfits):
            raise HmmcrError(
                f"{self.binding.catalogue.source}: no pedigree was found under {self.binding.graph.model.name} that "
                f"agrees with the sightings and mother links of {self._listed_ids(misfits)}. Check them: a mother has "
                "at most one young a year, and only in a stage that gives birth."
            )
        return chain

    def stages_of(self, pedigree: Pedigree, states: Array) -> Array:
        """From the nodes' states to the catalogued animals' positions among `stage_names`, (animals, years)."""
        space, animals = self.space, len(self.rows)
        states = states[:animals]
        stages = np.where(states == NOBODY, self.stage_names.index(UNBORN), states % space.stages)
        is_removed = np.arange(space.years) > self._end[:, None]
        stages[(states == space.dead) | is_removed] = self.stage_names.index(DEAD)
        if not len(space.handed_to):
            return stages

        # A record that follows a lost mark inherits the past of her earlier self, who may have inherited hers.
        successors = np.flatnonzero(pedigree.way[:animals] >= self._lineages.first_handover)
        for animal in successors[np.argsort(pedigree.born[successors])]:
            earlier_self, handover_year = pedigree.parent[animal], pedigree.born[animal]
            stages[animal, :handover_year] = stages[earlier_self, :handover_year]
        is_handing_over = (states >= space.living) & (states < space.dead)
        has_lost_mark = is_handing_over.cumsum(axis=1) > 0
        stages[has_lost_mark] = self.stage_names.index(UNRECOGNISED)
        return stages

    def mothers_of_unlinked(self, pedigree: Pedigree) -> list[tuple[int, int]]:
        """The catalogue's rows of each of `unlinked_young` and of her mother, who is NOBODY if uncatalogued."""
        mothers = pedigree.parent[self.unlinked_young]
        is_catalogued = (mothers != NOBODY) & (mothers < len(self.rows))
        mother_rows = np.where(is_catalogued, self.rows.take(mothers, mode="clip"), NOBODY)
        return list(zip(self.rows[self.unlinked_young].tolist(), mother_rows.tolist(), strict=True))


def _cost_of_parameters(binding: Binding, priors: Mapping[str, str] | None) -> Term:
    """All of the negative log posterior that is not the catalogue's."""
    cost = negative_log_prior(binding, priors) + random_effects_cost(binding)
    penalties = [penalty.weight * penalty.value for penalty in binding.penalties.values()]
    return cost + binding.tape.joined(penalties).sum()


def _refuse_unsupported(binding: Binding) -> None:
    subject = f"{binding.graph.model.name}: the individual-based posterior"
    if not binding.counts_population:
        raise HmmcrError(f"{subject} needs a fit with the population likelihood, and this one is conditional.")
    if binding.animals.records is not None or binding.frame.moments.surveys_remember:
        raise HmmcrError(
            f"{subject} reads one event a year and nothing else, so it cannot take repeat visits, [facts], deaths that "
            "are found, seen_last or seen_before. The default sampler can."
        )
    if binding.frame.profiles > 1:
        raise HmmcrError(
            f"{subject} follows one population, and {listed(binding.frame.covariates)} splits this one into groups. "
            "Declare a trait instead, or fit each group alone."
        )
    if (binding.rates.counted_as_marked.slots != binding.rates.keeps_mark.slots).any():
        raise HmmcrError(f"{subject} cannot use counted_as_marked, which describes no population of individuals.")
    stage = _stage_with_twins(binding)
    if stage is not None:
        raise HmmcrError(
            f"{subject} allows a mother one young a year, and the births of {stage} can sum to more than one."
        )


# Scattered points stand in for a proof that no parameter values give a second young. Their spreads, on the link scale,
# run from close by the start to where a probability is all but 0 or 1.
PROBE_SPREADS = np.geomspace(0.1, 30, 60)
MOST_YOUNG = 1 + 1e-9  # one, with room for rounding


def _stage_with_twins(binding: Binding) -> str | None:
    """The first stage whose births can sum to more than one."""
    scatter = np.random.default_rng(0).normal(size=(len(PROBE_SPREADS), len(binding.start)))
    probes = binding.start + scatter * PROBE_SPREADS[:, None]
    births = binding.function(chances_of(binding, True).births)(probes)  # (..., birth edges)
    mother_stages, _ = binding.rates.birth_edges
    for stage in np.unique(mother_stages):
        young = births[..., mother_stages == stage].sum(axis=-1)
        if (young > MOST_YOUNG).any():
            return binding.graph.stages.names[stage]
    return None
