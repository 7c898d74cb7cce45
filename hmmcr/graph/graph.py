"""A declaration resolved once: every probability is an expression that stands at a known place in the graph.

A declaration speaks of names, groups and ladders. The graph speaks of numbered stages and events, and has a `Site` for
each single probability or number, and a `Row` for each set of outcomes that exclude one another.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from hmmcr.graph.declaration import Arithmetic, Branches, Model
from hmmcr.graph.expressions import Expression, constant
from hmmcr.graph.sites import PREVIOUS, STABLE, Context, Site, check_names, context_of, end_of_ties, place_in, write_out
from hmmcr.graph.stages import Stages
from hmmcr.support.errors import HmmcrError, unknown

REMAINDER = "remainder"  # the branch that takes what the others of its row leave
INFLOW = "inflow"  # what the first year's other stages would send into a stage in a year
NEWBORN = "newborn"  # the young that the first year's mothers have
NOT_SEEN = 0  # the number of the event; those that a model declares follow it


class Row(NamedTuple):
    """Exclusive outcomes whose probabilities sum to one. An outcome is a stage, an event or a level of strata."""

    place: str
    branches: dict[int, Site]
    remainder: int | None
    """The outcome that takes what the branches leave."""
    closed: bool = True
    """False where what is left over is simply 'not seen'."""

    @property
    def targets(self) -> list[int]:
        """Every outcome, with the remainder last."""
        if self.remainder is None:
            return list(self.branches)
        return [*self.branches, self.remainder]


class Graph:
    """A model's stages, and the expressions that move, multiply and reveal its animals.

    Build one with `hmmcr.graph.checks.resolve`, which also checks it.

    Attributes
    ----------
    events : list of str
        The name of each event by its number. Number 0 is 'not seen'.
    survival, sighting, keeps_mark, counted_as_marked, found, initial, immigrants : dict of Site
        By stage, for the stages that have one.
    transitions, emissions : dict of Row
        By stage: where its survivors go, and what is recorded of it.
    births : list of Site
        One for each pair of a mother's stage and her young's.
    apart : dict of Site
        By the mother's stage: the chance that she and her young are apart.
    first_capture : Row or None
        The shares of the stages among all first captures.
    given_first_event : dict of Row
        By event: the shares of the stages among first captures with that event.
    shares : dict of Row
        By the name of the strata: the share of each level.
    traits : dict
        By trait and then level: the stages that have it.
    between : dict
        By covariate, and then by the stages that a move is from and to: its value.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._written_out: dict[tuple[str, int | None], Expression] = {}
        self.stages = Stages(model)
        self.events = ["0", *model.events]

        self.survival = self._stage_sites("survival", extra=(PREVIOUS,))
        self.sighting = self._stage_sites("sighting")
        self.keeps_mark = self._stage_sites("keeps_mark")
        self.counted_as_marked = self._stage_sites("counted_as_marked")
        self.found = self._stage_sites("found")
        self.transitions = self._transitions()
        self.emissions = self._emissions()

        self.births = self._births()
        self.initial = self._numbers("initial", extra=(INFLOW, NEWBORN, STABLE))
        self.immigrants = self._numbers("immigrants", extra=(STABLE, PREVIOUS))

        self.first_capture, self.given_first_event = self._first_capture()
        self.shares = {name: self._strata_shares(name) for name in model.strata}
        self.traits = {name: self._trait(name) for name in model.traits}
        self.between = {name: self._covariate_of_moves(name) for name in model.between}
        self.apart = self._apart()

    # What the graph holds.

    @property
    def unmarked(self) -> tuple[float, float]:
        """The share of the animals that have no marks, and its standard error."""
        declared = self.model.unmarked
        if declared is None:
            return 0.0, 0.0
        place = self.place("unmarked")
        return constant(declared.share, place), constant(declared.se, place)

    @property
    def has_population(self) -> bool:
        """Whether the model says how many animals there are, and not only what becomes of marked ones."""
        return bool(self.initial or self.immigrants)

    @property
    def seen_stages(self) -> set[int]:
        """The stages that can give some event other than 'not seen'."""
        return {stage for stage, row in self.emissions.items() if row.closed or row.branches}

    @property
    def links(self) -> set[tuple[int, int]]:
        """Each pair of a stage and one that its survivors move to or its young are born into."""
        links: set[tuple[int, int]] = set()
        for stage, row in self.transitions.items():
            links.update((stage, target) for target in row.targets)
        for birth in self.births:
            assert birth.stage is not None and birth.to is not None
            links.add((birth.stage, birth.to))
        return links

    @property
    def rows(self) -> list[Row]:
        """Every row, of whatever table."""
        rows = [
            *self.transitions.values(),
            *self.emissions.values(),
            *self.shares.values(),
            *self.given_first_event.values(),
        ]
        if self.first_capture is not None:
            rows.append(self.first_capture)
        return rows

    @property
    def sites(self) -> list[Site]:
        """Every site, whether it stands alone or is a branch of a row."""
        return [
            *self.survival.values(),
            *self.sighting.values(),
            *self.keeps_mark.values(),
            *self.counted_as_marked.values(),
            *self.found.values(),
            *self.initial.values(),
            *self.immigrants.values(),
            *self.apart.values(),
            *self.births,
            *_branches_of(self.rows),
        ]

    @property
    def sighting_sites(self) -> list[Site]:
        """The sites that a survey reads."""
        return [*self.sighting.values(), *_branches_of(self.emissions.values())]

    @property
    def moving_sites(self) -> list[Site]:
        """The sites that the step out of a year reads."""
        return [
            *self.survival.values(),
            *self.keeps_mark.values(),
            *self.counted_as_marked.values(),
            *self.found.values(),
            *_branches_of(self.transitions.values()),
        ]

    # What the sites read.

    def uses(self, site: Site) -> Iterator[tuple[str, Context]]:
        """The parameters in a site, each with the stage and the destination that it is read for."""
        for part in site.expression.walk():
            if part.is_named and part.value in self.model.parameters:
                yield part.value, self.context(part, site)

    def context(self, part: Expression, site: Site) -> Context:
        """The stage and the destination that one mention of a parameter is read for."""
        return context_of(part, site, self.stages)

    def parameters_in(self, sites: Iterable[Site]) -> set[str]:
        """The parameters that any of these sites reads."""
        parameters: set[str] = set()
        for site in sites:
            parameters.update(name for name, _ in self.uses(site))
        return parameters

    @property
    def sighting_parameters(self) -> set[str]:
        """The parameters that a survey reads. They mean nothing in a year without one."""
        return self.parameters_in(self.sighting_sites)

    def is_read_only_by(self, sites: Iterable[Site], name: str) -> bool:
        """Whether a parameter is read by some of these sites, and by no other."""
        return name in self._sites_reading and self._sites_reading[name] <= set(sites)

    @cached_property
    def _sites_reading(self) -> dict[str, set[Site]]:
        sites_reading: dict[str, set[Site]] = {}
        for site in self.sites:
            for name, _ in self.uses(site):
                sites_reading.setdefault(name, set()).add(site)
        return sites_reading

    @cached_property
    def numbers_read(self) -> list[tuple[int, ...]]:
        """The sets of stages on whose numbers some rate depends, through `previous`."""
        stage_sets = []
        for site in self.sites:
            for part in site.expression.walk():
                if part.is_call_of(PREVIOUS):
                    stage_sets.append(self.stages.counted_by(part.operands[0], site.place))
        return list(dict.fromkeys(stage_sets))

    # Reading the declaration.

    def place(self, *keys: str) -> str:
        """How a message names the entry that these keys lead to."""
        return place_in(self.model, *keys)

    def tied_to(self, name: str) -> str:
        """The parameter that stands for this one, which is itself unless it has `same_as`."""
        return end_of_ties(self.model, name)

    def written_out(self, source: Arithmetic, place: str, stage: int | None = None) -> Expression:
        """An expression with every `let` and tie, and the stage's `age`, replaced by what it stands for."""
        age = None if stage is None else self.stages.ages[stage]
        key = (repr(source), age)
        if key not in self._written_out:  # an age ladder asks again for every fit
            self._written_out[key] = write_out(self.model, source, place, age)
        return self._written_out[key]

    def site(
        self, source: Arithmetic, place: str, stage: int | None, to: int | None = None, extra: tuple[str, ...] = ()
    ) -> Site:
        """A checked site. `extra` are the special names, such as `stable`, that it can use."""
        site = Site(self.written_out(source, place, stage), place, stage=stage, to=to)
        check_names(self.model, self.stages, site, extra)
        return site

    def keys_of(self, table: str) -> dict[int, str]:
        """The key of a table that applies to each stage, be it the stage's own or that of the one it is like."""
        entries = getattr(self.model, table)
        place = self.place(table)
        as_written = self.stages.assign(list(entries), place)
        if table == "transitions":
            return as_written

        with_likes = self.stages.assign_with_likes(list(entries), place, table)
        if table not in ("initial", "immigrants"):
            return with_likes

        # To copy a plain number would add animals. A share of the stable or the incoming ones adds none.
        shares = {key for key in entries if _is_a_share(self.written_out(entries[key], f"{place}.{key}"))}
        inherited = {stage: key for stage, key in with_likes.items() if key in shares}
        return dict(sorted((as_written | inherited).items()))

    # Building each table.

    def _stage_sites(self, key: str, extra: tuple[str, ...] = ()) -> dict[int, Site]:
        """The site of a key such as `survival`, for each stage that gives it."""
        sites = {}
        for stage, (name, declared) in enumerate(self.stages.declared):
            source = getattr(declared, key)
            if source is not None:
                sites[stage] = self.site(source, self.place("stages", name, key), stage, extra=extra)
        return sites

    def _row(
        self, branches: Branches, keys: dict[int, str], place: str, stage: int | None, is_a_move: bool = False
    ) -> Row:
        """A row from its declared branches. `keys` has the key of each outcome's branch."""
        remainders = [target for target, key in keys.items() if branches[key] == REMAINDER]
        if len(remainders) > 1:
            raise HmmcrError(f"{place}: only one branch can be the remainder.")
        remainder = remainders[0] if remainders else None

        sites = {}
        for target, key in keys.items():
            if target == remainder:
                continue
            if is_a_move:
                sites[target] = self.site(branches[key], f"{place}.{key}", stage, to=target, extra=(PREVIOUS,))
            else:
                sites[target] = self.site(branches[key], f"{place}.{key}", stage)
        return Row(place, sites, remainder)

    def _destinations(self, branches: Branches, place: str, stage: int) -> dict[int, str]:
        """The stage that each branch out of a stage leads to, with the branch's key."""
        keys: dict[int, str] = {}
        for key in branches:
            chosen = self.stages.select(key, f"{place}.{key}", stage)
            if len(chosen) != 1 or chosen[0] in keys:
                raise HmmcrError(f"{place}.{key}: each branch leads to one stage, and no two to the same one.")
            keys[chosen[0]] = key
        return keys

    def _transitions(self) -> dict[int, Row]:
        rows = {}
        for stage, key in self.keys_of("transitions").items():
            branches = self.model.transitions[key]
            place = self.place("transitions", key)
            destinations = self._destinations(branches, place, stage)
            rows[stage] = self._row(branches, destinations, place, stage, is_a_move=True)
        if len(self.stages) == 1 and not rows:  # the survivors of a lone stage can only stay
            rows[0] = Row(self.place("transitions"), branches={}, remainder=0)
        return rows

    def _emissions(self) -> dict[int, Row]:
        rows = {}
        if len(self.model.events) == 1:  # a sighting can only give that event, so it needs no declared row
            for stage, site in self.sighting.items():
                rows[stage] = Row(site.place, branches={}, remainder=1)
        for stage, key in self.keys_of("emissions").items():
            rows[stage] = self._emission_row(self.model.emissions[key], self.place("emissions", key), stage)
        return rows

    def _emission_row(self, branches: Branches, place: str, stage: int) -> Row:
        """Given a sighting, if the stage has `sighting`. Otherwise what the events leave is 'not seen'."""
        keys = {self._event_number(key, place): key for key in branches}
        row = self._row(branches, keys, place, stage)
        if stage in self.sighting:
            return row
        if row.remainder is not None:
            raise HmmcrError(f"{place}: what is left over is 'not seen'; a remainder needs the stage's `sighting`.")
        return row._replace(remainder=NOT_SEEN, closed=False)

    def _event_number(self, name: str, place: str) -> int:
        if name not in self.model.events:
            raise unknown(place, "event", name, self.model.events)
        return self.events.index(name, NOT_SEEN + 1)

    def _births(self) -> list[Site]:
        sites = []
        for mother, key in self.keys_of("births").items():
            branches = self.model.births[key]
            place = self.place("births", key)
            for young, branch in self._destinations(branches, place, mother).items():
                sites.append(self.site(branches[branch], f"{place}.{branch}", mother, to=young, extra=(PREVIOUS,)))
        return sites

    def _apart(self) -> dict[int, Site]:
        if self.model.pairs is None:
            return {}
        place = self.place("pairs", "apart")
        mothers = [birth.stage for birth in self.births if birth.stage is not None]
        return {mother: self.site(self.model.pairs.apart, place, mother) for mother in mothers}

    def _numbers(self, table: str, extra: tuple[str, ...]) -> dict[int, Site]:
        """The sites of `initial` or `immigrants`."""
        numbers = getattr(self.model, table)
        sites = {}
        for stage, key in self.keys_of(table).items():
            sites[stage] = self.site(numbers[key], self.place(table, key), stage, extra=extra)
        return sites

    def _first_capture(self) -> tuple[Row | None, dict[int, Row]]:
        """The shares of the stages among all first captures; or else among those with each event."""
        declared: Mapping[str, Any] = self.model.first_capture
        place = self.place("first_capture")
        if not declared:
            return None, {}
        is_by_event = [isinstance(entry, Mapping) for entry in declared.values()]
        if not any(is_by_event):
            return self._stage_shares(declared, place), {}
        if not all(is_by_event):
            raise HmmcrError(f"{place}: give either a share for each stage, or a table of shares for each event.")

        rows = {}
        for name, shares in declared.items():
            event = self._event_number(name, place)
            rows[event] = self._stage_shares(shares, f"{place}.{name}")
            for stage in rows[event].targets:
                if stage not in self.emissions or event not in self.emissions[stage].targets:
                    raise HmmcrError(f"{place}.{name}: {self.stages.names[stage]} never gives this event.")
        return None, rows

    def _stage_shares(self, shares: Branches, place: str) -> Row:
        """A row whose outcomes are stages. Each share is read for the stage that it is the share of."""
        keys = self.stages.assign(list(shares), place)
        row = self._row(shares, keys, place, stage=None)
        branches = {stage: site._replace(stage=stage) for stage, site in row.branches.items()}
        return row._replace(branches=branches)

    def _strata_shares(self, name: str) -> Row:
        strata = self.model.strata[name]
        place = self.place("strata", name)
        count = len(strata.levels)
        if len(set(strata.levels)) != count or count < 2:
            raise HmmcrError(f"{place}.levels: give two or more different names.")
        shares = strata.shares if strata.shares else (1 / count,) * count
        if len(shares) != count:
            raise HmmcrError(f"{place}.shares: give one for each of the {count} levels.")
        branches = dict(zip(strata.levels, shares, strict=True))
        return self._row(branches, dict(enumerate(strata.levels)), f"{place}.shares", stage=None)

    def _trait(self, name: str) -> dict[str, tuple[int, ...]]:
        """The stages of each level. A stage has the level of the one that it is like, unless it is given its own."""
        as_written = {}
        with_own_level: set[int] = set()
        for level, keys in self.model.traits[name].items():
            as_written[level] = self.stages.union(keys, self.place("traits", name, level))
            with_own_level.update(as_written[level])
        return {
            level: self.stages.with_likes(members, owner="", apart=with_own_level)
            for level, members in as_written.items()
        }

    def _covariate_of_moves(self, name: str) -> dict[Context, float]:
        """Its value for each pair of stages. A pair that is given one way only holds both ways."""
        names = self.stages.names
        given: dict[Context, float] = {}
        for pair, value in self.model.between[name].items():
            ends = [end.strip() for end in pair.split(",")]
            if len(ends) != 2:
                raise HmmcrError(f"{self.place('between', name)}: write a pair of stages as 'A,B', not '{pair}'.")
            # The states of a catalogue may be fewer than those of the table. A pair that is lacking is refused later.
            origin, destination = ends
            if origin in names and destination in names:
                given[names.index(origin), names.index(destination)] = value
        reverse = {(to, stage): value for (stage, to), value in given.items()}
        return reverse | given


def _branches_of(rows: Iterable[Row]) -> Iterator[Site]:
    for row in rows:
        yield from row.branches.values()


def _is_a_share(expression: Expression) -> bool:
    """Whether it is a multiple of the stage's own `stable`, `inflow` or `newborn`."""
    if expression.is_call_of("*"):
        return any(_is_a_share(factor) for factor in expression.operands)
    if expression.is_call_of("/"):
        numerator, _ = expression.operands
        return _is_a_share(numerator)
    return expression.kind == "name" and expression.value in (INFLOW, NEWBORN, STABLE)
