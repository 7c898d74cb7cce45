"""A declaration resolved once: every probability is an expression that stands at a known place in the graph."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from hmmcr.graph.declaration import Arithmetic, Branches, Model
from hmmcr.graph.expressions import FUNCTIONS, Expression, is_built_in, number, parse
from hmmcr.graph.stages import Stages
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

REMAINDER = "remainder"
# What a starting number or a number of immigrants can be built from.
INFLOW, NEWBORN, STABLE = "inflow", "newborn", "stable"
PREVIOUS = "previous"  # the number in a stage or group in the year that a step starts from
Context = tuple[int | None, int | None]


class Site(NamedTuple):
    """An expression with `let`, ties and `age` written out. `to` is a stage, an event or a level."""

    expression: Expression
    place: str
    stage: int | None = None
    to: int | None = None


class Row(NamedTuple):
    """Exclusive outcomes whose probabilities sum to one; `remainder` takes what the branches leave."""

    place: str
    branches: dict[int, Site]
    remainder: int | None
    closed: bool = True  # false where what is left over is simply 'not seen'

    @property
    def targets(self) -> list[int]:
        return [*self.branches, *([] if self.remainder is None else [self.remainder])]


class Graph:
    """Build one with `hmmcr.graph.checks.resolve`. Events are numbered from 1; 0 is 'not seen'."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.stages = stages = Stages(model)
        self.events = ["0", *model.events]
        self.survival = self._stage_sites("survival", (PREVIOUS,))
        self.sighting = self._stage_sites("sighting")
        self.keeps_mark = self._stage_sites("keeps_mark")
        self.counted_as_marked = self._stage_sites("counted_as_marked")
        self.transitions = {stage: self._moves(row, place, stage) for stage, row, place in self._rows("transitions")}
        self.emissions = {stage: self._sightings(row, place, stage) for stage, row, place in self._rows("emissions")}
        if len(stages) == 1 and not self.transitions:
            self.transitions[0] = Row(self.place("transitions"), {}, 0)
        if len(model.events) == 1:
            self.emissions = {stage: Row(site.place, {}, 1) for stage, site in self.sighting.items()} | self.emissions
        self.births = [
            site for stage, row, place in self._rows("births") for site in self._born(row, place, stage).values()
        ]
        self.initial = self._numbers("initial", (INFLOW, NEWBORN, STABLE))
        self.immigrants = self._numbers("immigrants", (STABLE, PREVIOUS))
        self.first_capture, self.given_first_event = self._first_capture()
        self.shares = {name: self._shares(name) for name in model.strata}
        self.traits = {name: self._trait(name, levels) for name, levels in model.traits.items()}
        self.between = {name: self._pairs_of_stages(name) for name in model.between}
        # Keyed by the mother's stage.
        self.apart = {
            birth.stage: self.site(model.pairs.apart, self.place("pairs", "apart"), birth.stage)
            for birth in self.births
            if model.pairs and birth.stage is not None
        }

    @property
    def has_population(self) -> bool:
        return bool(self.initial or self.immigrants)

    @property
    def rows(self) -> list[Row]:
        rows = [*self.transitions.values(), *self.emissions.values(), *self.shares.values()]
        rows += self.given_first_event.values()
        return [*rows, self.first_capture] if self.first_capture else rows

    @property
    def sites(self) -> list[Site]:
        by_stage = (
            self.survival,
            self.sighting,
            self.keeps_mark,
            self.counted_as_marked,
            self.initial,
            self.immigrants,
        )
        sites = [site for table in (*by_stage, self.apart) for site in table.values()]
        return [*sites, *self.births, *(site for row in self.rows for site in row.branches.values())]

    @property
    def sighting_sites(self) -> list[Site]:
        return [*self.sighting.values(), *(site for row in self.emissions.values() for site in row.branches.values())]

    @property
    def moving_sites(self) -> list[Site]:
        """Those that the step out of a year reads."""
        sites = [*self.survival.values(), *self.keeps_mark.values(), *self.counted_as_marked.values()]
        return sites + [site for row in self.transitions.values() for site in row.branches.values()]

    @property
    def sighting_parameters(self) -> set[str]:
        """They mean nothing in a year without a survey."""
        return self.parameters_in(self.sighting_sites)

    @cached_property
    def _readers(self) -> dict[str, set[Site]]:
        readers: dict[str, set[Site]] = {}
        for site in self.sites:
            for name, _ in self.uses(site):
                readers.setdefault(name, set()).add(site)
        return readers

    def is_read_only_by(self, sites: Iterable[Site], name: str) -> bool:
        return name in self._readers and self._readers[name] <= set(sites)

    @cached_property
    def numbers_read(self) -> list[tuple[int, ...]]:
        """The sets of stages on whose numbers some rate depends."""
        parts = ((part, site) for site in self.sites for part in site.expression.walk())
        calls = [(part, site) for part, site in parts if part.kind == "call" and part.value == PREVIOUS]
        return list(dict.fromkeys(self.stages.counted_by(part.operands[0], site.place) for part, site in calls))

    def parameters_in(self, sites: Iterable[Site]) -> set[str]:
        return {name for site in sites for name, _ in self.uses(site)}

    def place(self, *keys: str) -> str:
        return f"{self.model.name}: {'.'.join(keys)}"

    def uses(self, site: Site) -> Iterator[tuple[str, Context]]:
        """The parameters in a site, each with the stage and the destination that it is read for."""
        for part in site.expression.walk():
            if part.kind in ("name", "index") and part.value in self.model.parameters:
                yield part.value, self.context(part, site)

    def context(self, part: Expression, site: Site) -> Context:
        """`p` is read for the site's own stage; `p[other]` for that stage."""
        if part.kind == "name":
            return site.stage, site.to
        chosen = self.stages.named_by(part.operands[0], site.place, site.stage)
        if len(chosen) != 1 or len(part.operands) != 1:
            raise HmmcrError(f"{site.place}: {part.value}[...] takes one stage here.")
        return chosen[0], None

    def written_out(self, source: Arithmetic, place: str, stage: int | None = None) -> Expression:
        """An expression with every `let`, tie and `age` replaced by what it stands for."""
        age = None if stage is None else self.stages.ages[stage]
        budget = iter(range(limits.EXPRESSION_LENGTH))

        def written(part: Expression, inside: tuple[str, ...], depth: int) -> Expression:
            if depth > limits.EXPRESSION_DEPTH or not list(islice(budget, 1)):
                raise HmmcrError(f"{place}: written out, the expression is past the limit on depth or length.")
            if part.kind == "name" and part.value == "age" and age is not None:
                return number(age)
            if part.kind == "name" and part.value in self.model.let:
                if part.value in inside:
                    raise HmmcrError(f"{self.place('let', part.value)}: circular: {' > '.join(inside)}.")
                meaning = parse(self.model.let[part.value], self.place("let", part.value))
                return written(meaning, (*inside, part.value), depth + 1)
            value = self.tied_to(part.value) if part.kind in ("name", "index") else part.value
            return Expression(part.kind, value, tuple(written(inner, inside, depth + 1) for inner in part.operands))

        return written(parse(source, place), (), 0)

    def tied_to(self, name: str) -> str:
        chain = [name]
        while name in self.model.parameters and (other := self.model.parameters[name].same_as):
            place = self.place("parameters", name, "same_as")
            if other not in self.model.parameters:
                raise unknown(place, "parameter", other, self.model.parameters)
            if other in chain:
                raise HmmcrError(f"{place}: circular: {' > '.join([*chain, other])}.")
            if self.model.parameters[other].kind != self.model.parameters[name].kind:
                raise HmmcrError(f"{place}: {name} and {other} are of different kinds.")
            chain.append(name := other)
        return name

    def site(
        self, source: Arithmetic, place: str, stage: int | None, to: int | None = None, extra: tuple[str, ...] = ()
    ) -> Site:
        site = Site(self.written_out(source, place, stage), place, stage, to)
        self._check_names(site.expression, site, extra)
        return site

    def _check_names(self, part: Expression, site: Site, extra: tuple[str, ...]) -> None:
        parameters = self.model.parameters
        if part.kind == "call" and part.value == STABLE and STABLE in extra and len(part.operands) == 1:
            self.stages.named_by(part.operands[0], site.place)
        elif part.kind == "call" and part.value == PREVIOUS:
            if PREVIOUS not in extra:
                raise HmmcrError(f"{site.place}: only survival, transitions, births and immigrants can read numbers.")
            if len(part.operands) not in (1, 2):
                raise HmmcrError(f"{site.place}: write {PREVIOUS}(STAGES), or {PREVIOUS}(STAGES, NUMBER AT THE START).")
            self.stages.named_by(part.operands[0], site.place)
            for operand in part.operands[1:]:
                self._check_names(operand, site, ())
        elif part.kind == "call":
            if not is_built_in(part.value):
                raise unknown(site.place, "function", part.value, FUNCTIONS)
            for operand in part.operands:
                self._check_names(operand, site, extra)
        elif part.kind != "number" and part.value in parameters:
            self.context(part, site)
        elif part.kind == "name" and part.value == "age":
            raise HmmcrError(f"{site.place}: `age` needs a stage that declares `age` or `ages`.")
        elif part.kind == "index" or (part.kind == "name" and part.value not in ("year", *extra)):
            raise unknown(site.place, "name", part.value, [*parameters, *self.model.let, *extra])

    def _stage_sites(self, key: str, extra: tuple[str, ...] = ()) -> dict[int, Site]:
        return {
            stage: self.site(getattr(declared, key), self.place("stages", name, key), stage, extra=extra)
            for stage, (name, declared) in enumerate(self.stages.declared)
            if getattr(declared, key) is not None
        }

    def keys_of(self, table: str) -> dict[int, str]:
        """The key of a table that applies to each stage."""
        rows, place = getattr(self.model, table), self.place(table)
        written = self.stages.assign(list(rows), place)
        if table == "transitions":
            return written
        keys = self.stages.assign_with_likes(list(rows), place, table)
        if table in ("initial", "immigrants"):
            # To copy a plain number would add animals. A share of the stable or the incoming ones adds none.
            inherited = {key for key in rows if _is_a_share(self.written_out(rows[key], f"{place}.{key}"))}
            return dict(sorted((written | {stage: key for stage, key in keys.items() if key in inherited}).items()))
        return keys

    def _rows(self, table: str) -> Iterator[tuple[int, Branches, str]]:
        rows = getattr(self.model, table)
        for stage, key in self.keys_of(table).items():
            yield stage, rows[key], self.place(table, key)

    def _targets(self, branches: Branches, place: str, stage: int) -> dict[int, str]:
        targets: dict[int, str] = {}
        for key in branches:
            chosen = self.stages.select(key, f"{place}.{key}", stage)
            if len(chosen) != 1 or chosen[0] in targets:
                raise HmmcrError(f"{place}.{key}: each branch leads to one stage, and no two to the same one.")
            targets[chosen[0]] = key
        return targets

    def _row(self, branches: Branches, targets: dict[int, str], place: str, stage: int | None, moves: bool) -> Row:
        rest = [target for target, key in targets.items() if branches[key] == REMAINDER]
        if len(rest) > 1:
            raise HmmcrError(f"{place}: only one branch can be the remainder.")
        extra = (PREVIOUS,) if moves else ()
        sites = {
            target: self.site(branches[key], f"{place}.{key}", stage, target if moves else None, extra)
            for target, key in targets.items()
            if target not in rest
        }
        return Row(place, sites, rest[0] if rest else None)

    def _moves(self, branches: Branches, place: str, stage: int) -> Row:
        return self._row(branches, self._targets(branches, place, stage), place, stage, moves=True)

    def _born(self, branches: Branches, place: str, stage: int) -> dict[int, Site]:
        targets = self._targets(branches, place, stage).items()
        return {young: self.site(branches[key], f"{place}.{key}", stage, young, (PREVIOUS,)) for young, key in targets}

    def _sightings(self, branches: Branches, place: str, stage: int) -> Row:
        for key in branches:
            if key not in self.model.events:
                raise unknown(place, "event", key, self.model.events)
        row = self._row(branches, {self.events.index(key, 1): key for key in branches}, place, stage, moves=False)
        if stage in self.sighting:
            return row
        if row.remainder is not None:
            raise HmmcrError(f"{place}: what is left over is 'not seen'; a remainder needs the stage's `sighting`.")
        return row._replace(remainder=0, closed=False)

    def _numbers(self, table: str, extra: tuple[str, ...]) -> dict[int, Site]:
        numbers = getattr(self.model, table)
        keys = self.keys_of(table).items()
        return {stage: self.site(numbers[key], self.place(table, key), stage, extra=extra) for stage, key in keys}

    def _first_capture(self) -> tuple[Row | None, dict[int, Row]]:
        """The shares of the stages among all first captures; or else among those with each event."""
        shares: Mapping[str, Any] = self.model.first_capture
        place, by_event = self.place("first_capture"), [isinstance(row, Mapping) for row in shares.values()]
        if not any(by_event):
            return self._stage_shares(shares, place) if shares else None, {}
        if not all(by_event):
            raise HmmcrError(f"{place}: give either a share for each stage, or a table of shares for each event.")
        rows = {}
        for name, branches in shares.items():
            if name not in self.model.events:
                raise unknown(place, "event", name, self.model.events)
            event = self.events.index(name, 1)
            rows[event] = self._stage_shares(branches, f"{place}.{name}")
            for stage in rows[event].targets:
                if stage not in self.emissions or event not in self.emissions[stage].targets:
                    raise HmmcrError(f"{place}.{name}: {self.stages.names[stage]} never gives this event.")
        return None, rows

    def _stage_shares(self, shares: Branches, place: str) -> Row:
        row = self._row(shares, self.stages.assign(list(shares), place), place, None, moves=False)
        return row._replace(branches={stage: site._replace(stage=stage) for stage, site in row.branches.items()})

    def _trait(self, name: str, levels: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[int, ...]]:
        """A stage has the level of the one that it is like, unless it is given its own."""
        written = {level: self.stages.union(keys, self.place("traits", name, level)) for level, keys in levels.items()}
        apart = {stage for members in written.values() for stage in members}
        return {level: self.stages.with_likes(members, "", apart) for level, members in written.items()}

    def _pairs_of_stages(self, name: str) -> dict[Context, float]:
        """A covariate of a move. A pair that is given one way only holds both ways."""
        given: dict[Context, float] = {}
        for pair, value in self.model.between[name].items():
            ends = [end.strip() for end in pair.split(",")]
            if len(ends) != 2:
                raise HmmcrError(f"{self.place('between', name)}: write a pair of stages as 'A,B', not '{pair}'.")
            # The states of a catalogue may be fewer than those of the table. A pair that is lacking is refused later.
            if all(end in self.stages.names for end in ends):
                given[self.stages.names.index(ends[0]), self.stages.names.index(ends[1])] = value
        return {(to, stage): value for (stage, to), value in given.items()} | given

    def _shares(self, name: str) -> Row:
        strata, place = self.model.strata[name], self.place("strata", name)
        if len(set(strata.levels)) != len(strata.levels) or len(strata.levels) < 2:
            raise HmmcrError(f"{place}.levels: give two or more different names.")
        shares = strata.shares or (1 / len(strata.levels),) * len(strata.levels)
        if len(shares) != len(strata.levels):
            raise HmmcrError(f"{place}.shares: give one for each of the {len(strata.levels)} levels.")
        branches = dict(zip(strata.levels, shares, strict=True))
        return self._row(branches, dict(enumerate(strata.levels)), f"{place}.shares", None, moves=False)


def _is_a_share(expression: Expression) -> bool:
    """Whether it is a multiple of the stage's own `stable`, `inflow` or `newborn`."""
    kind, value, operands = expression
    if kind == "call" and value in ("*", "/"):
        return any(map(_is_a_share, operands if value == "*" else operands[:1]))
    return kind == "name" and value in (INFLOW, NEWBORN, STABLE)
