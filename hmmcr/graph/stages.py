"""The stages of a model, numbered from 0, and the keys that select them.

A *ladder* is a declared stage with `ages`. It is unrolled to one stage for each age, such as `immature[4]`.
A *copy* is a stage that is `like` another, its *original*. It counts as the original in each group, table or derived
quantity, the *owner*, that does not leave it out.
"""

from collections.abc import Collection, Iterable
from typing import Any

import attrs

from hmmcr.graph.declaration import Model, Stage
from hmmcr.graph.expressions import Expression, parse, whole_number
from hmmcr.support import limits, toml_tables
from hmmcr.support.errors import HmmcrError, listed, unknown

# What results call an animal that is in no stage.
UNBORN = "unborn"
DEAD = "dead"
UNRECOGNISED = "unrecognised"
RESERVED_NAMES = (UNBORN, DEAD, UNRECOGNISED, "all", "year", "id", "")
# The keys of a stage that a copy takes from its original, and that part of a ladder can have of its own.
PROBABILITIES = ("survival", "sighting", "keeps_mark", "counted_as_marked", "found")


class Stages:
    """The numbered stages. `select` gives those of a key as it is written, and `counted` adds their copies.

    Attributes
    ----------
    names, ages : list
        Of each stage. An age is None where none is declared.
    declared : list of (str, Stage)
        The entry that each stage comes from, with the keys that it takes from its original filled in.
    entries : list of str
        The declared stages and ladders, without the entries for parts of ladders.
    ladders : dict
        The stages of each ladder, youngest first.
    sets : dict
        The stages of each stage's, ladder's and group's name, as they are written.
    origins : dict
        The original of each copy.
    """

    def __init__(self, model: Model) -> None:
        self.names: list[str] = []
        self.ages: list[int | None] = []
        self.declared: list[tuple[str, Stage]] = []
        self.ladders: dict[str, tuple[int, ...]] = {}
        parts = [key for key in model.stages if _is_part_of_a_ladder(model, key)]
        self.entries = [name for name in model.stages if name not in parts]
        for name in self.entries:
            self._add(name, _completed(model, name), f"{model.name}: stages.{name}")
        if not self.names:
            raise HmmcrError(f"{model.name}: stages: a model needs at least one stage.")

        self.sets: dict[str, tuple[int, ...]] = {name: (stage,) for stage, name in enumerate(self.names)}
        self.sets.update(self.ladders)
        self.origins = self._find_origins(model)  # before there are groups, since no stage can be like a group
        self._lay_over_ladders(model, parts)

        self.sets["all"] = tuple(range(len(self.names)))
        self._groups_with_copies = {"all": self.sets["all"]}
        for name, members in model.groups.items():
            self._add_group(name, members, f"{model.name}: groups.{name}")

    def __len__(self) -> int:
        return len(self.names)

    def _add(self, name: str, stage: Stage, place: str) -> None:
        """Number a declared stage, or each age of a ladder."""
        if name in RESERVED_NAMES or "[" in name:
            raise HmmcrError(f"{place}: '{name}' is reserved or holds a bracket; choose another name.")
        if stage.ages:
            youngest, oldest = stage.ages
            if not 0 <= youngest <= oldest or stage.age is not None:
                raise HmmcrError(f"{place}: give either `age` or `ages`, as [youngest, oldest].")
            count = oldest - youngest + 1
            limits.check(place, "stages", count, limits.STAGES)
            self.ladders[name] = tuple(range(len(self), len(self) + count))
            for age in range(youngest, oldest + 1):
                self.names.append(f"{name}[{age}]")
                self.ages.append(age)
                self.declared.append((name, stage))
        else:
            self.names.append(name)
            self.ages.append(stage.age)
            self.declared.append((name, stage))
        limits.check(place, "stages", len(self), limits.STAGES)

    def _add_group(self, name: str, members: tuple[str, ...], place: str) -> None:
        if name in self.sets:
            raise HmmcrError(f"{place}: '{name}' already names a stage.")
        self.sets[name] = self.union(members, place)
        self._groups_with_copies[name] = self.counted(members, place, owner=name)

    def _find_origins(self, model: Model) -> dict[int, int]:
        """The original of each copy. The copy of a ladder is like it age by age."""
        origins = {}
        for stage, (name, declared) in enumerate(self.declared):
            if declared.like is None:
                continue
            place = f"{model.name}: stages.{name}.like"
            candidates = self.select(declared.like, place)
            if len(candidates) > 1:
                candidates = tuple(rung for rung in candidates if self.ages[rung] == self.ages[stage])
            if not candidates:
                raise HmmcrError(f"{place}: {declared.like} has no stage of age {self.ages[stage]}.")
            origins[stage] = candidates[0]
        return origins

    def _lay_over_ladders(self, model: Model, parts: list[str]) -> None:
        """Give the ages in each part of a ladder its probabilities. Copies of those ages take them too."""
        place = f"{model.name}: stages"
        for key in parts:
            unwanted = set(toml_tables.unstructure(model.stages[key])) - {*PROBABILITIES, "about"}
            if unwanted:
                raise HmmcrError(f"{place}.{key}: part of a ladder takes only {listed(PROBABILITIES)} and about.")

        for probability in PROBABILITIES:
            giving = [key for key in parts if getattr(model.stages[key], probability) is not None]
            key_of = self.assign(giving, place)
            for copy in self._copies_in_order():
                name, _ = self.declared[copy]
                has_its_own = copy in key_of or getattr(model.stages[name], probability) is not None
                if not has_its_own and self.origins[copy] in key_of:
                    key_of[copy] = key_of[self.origins[copy]]
            for stage, key in key_of.items():
                name, declared = self.declared[stage]
                change = {probability: getattr(model.stages[key], probability)}
                self.declared[stage] = (name, attrs.evolve(declared, **change))

    # The stages as they are written.

    @property
    def plain_names(self) -> list[str]:
        """The names of stages, ladders and groups, without those of a ladder's single ages."""
        return [name for name in self.sets if "[" not in name]

    def select(self, key: str, place: str, source: int | None = None) -> tuple[int, ...]:
        """The stages of a key: a stage, a ladder, a group, `name[3:9]` or, from a `source` stage, `name[age+1]`."""
        if key in self.sets:
            return self.sets[key]
        if "[" not in key:
            raise unknown(place, "stage", key, self.plain_names)
        return self.named_by(parse(key, place), place, source)

    def named_by(self, part: Expression, place: str, source: int | None = None) -> tuple[int, ...]:
        """As `select`, for a part of an expression."""
        if part.kind == "name":
            # A name in backticks can hold a bracket, which `select` would hand back here to be read as an index.
            return self.select(part.value.replace("[", "("), place)
        if part.kind == "number":  # the states of a catalogue can be digits
            return self.select(f"{part.value:g}", place)
        if part.kind != "index" or part.value not in self.ladders:
            raise unknown(place, "stage with ages", part.value, self.ladders)
        return self._rungs(part, place, source)

    def _rungs(self, part: Expression, place: str, source: int | None) -> tuple[int, ...]:
        """The stages of a ladder at one age, or from one age to another inclusive."""
        source_age = None if source is None else self.ages[source]
        known: dict[str, float] = {} if source_age is None else {"age": source_age}
        bounds = [whole_number(index, known, place) for index in part.operands]
        youngest, oldest = bounds[0], bounds[-1]

        stage_of_age = {self.ages[stage]: stage for stage in self.ladders[part.value]}
        if youngest not in stage_of_age or oldest not in stage_of_age or youngest > oldest:
            wanted = ":".join(map(str, bounds))
            ages = list(stage_of_age)
            raise HmmcrError(f"{place}: there is no {part.value}[{wanted}]; its ages are {ages[0]} to {ages[-1]}.")
        return tuple(stage_of_age[age] for age in range(youngest, oldest + 1))

    def union(self, keys: tuple[str, ...], place: str) -> tuple[int, ...]:
        """The stages of any of these keys."""
        stages: set[int] = set()
        for key in keys:
            stages.update(self.select(key, place))
        return tuple(sorted(stages))

    def assign(self, keys: list[str], place: str) -> dict[int, str]:
        """The key that applies to each stage. Where one key lies wholly within another, the narrower one does."""
        covered = {key: self.select(key, f"{place}.{key}") for key in keys}
        narrowest_first = sorted(keys, key=lambda key: len(covered[key]))
        key_of: dict[int, str] = {}
        for key in narrowest_first:
            for stage in covered[key]:
                earlier = key_of.setdefault(stage, key)
                if earlier != key and not set(covered[earlier]) < set(covered[key]):
                    raise HmmcrError(f"{place}: '{earlier}' and '{key}' both cover {self.names[stage]}.")
        return dict(sorted(key_of.items()))

    # The stages with their copies.

    def lineage(self, stage: int) -> list[int]:
        """The stage that this one is like, the stage that that one is like, and so on."""
        if stage not in self.origins:
            return []
        original = self.origins[stage]
        return [original, *self.lineage(original)]

    def _copies_in_order(self) -> list[int]:
        """The copies, each after its original if that is a copy too."""
        return sorted(self.origins, key=lambda copy: len(self.lineage(copy)))

    def _is_left_out(self, copy: int, owner: str) -> bool:
        """Whether a copy does not follow its original into a group, table or derived quantity of this name."""
        _, declared = self.declared[copy]
        if owner in declared.not_in:
            return True
        # A group that was written in knowledge of the copy would have listed it if it were meant.
        return owner in self.sets and declared.written_with is not None and owner in declared.written_with

    def with_likes(self, stages: Iterable[int], owner: str, apart: Collection[int] = ()) -> tuple[int, ...]:
        """The stages and their copies. Copies that are named `apart` stand for themselves alone."""
        members = set(stages)
        for copy in self._copies_in_order():
            if self.origins[copy] in members and copy not in apart and not self._is_left_out(copy, owner):
                members.add(copy)
        return tuple(sorted(members))

    def counted(self, keys: Iterable[str], place: str, owner: str = "", apart: Collection[int] = ()) -> tuple[int, ...]:
        """The stages that count as those of the keys."""
        members: set[int] = set()
        for key in keys:
            as_written = self.select(key, place)
            if key not in self._groups_with_copies:
                members.update(self.with_likes(as_written, owner, apart))
                continue
            for stage in self._groups_with_copies[key]:
                if stage in as_written or not self._is_left_out(stage, owner):
                    members.add(stage)
        return tuple(sorted(members))

    def counted_by(self, part: Expression, place: str, owner: str = "", apart: Collection[int] = ()) -> tuple[int, ...]:
        """As `counted`, for a part of an expression."""
        if part.kind == "name" and part.value in self._groups_with_copies:
            return self.counted([part.value], place, owner)
        return self.with_likes(self.named_by(part, place), owner, apart)

    def assign_with_likes(self, keys: list[str], place: str, owner: str) -> dict[int, str]:
        """As `assign`, but a copy with no key that sets it apart from its original takes the original's."""
        key_of = self.assign(keys, place)
        for copy in self._copies_in_order():
            original = self.origins[copy]
            is_set_apart = copy in key_of and original not in self.select(key_of[copy], place)
            if not is_set_apart and original in key_of and not self._is_left_out(copy, owner):
                key_of[copy] = key_of[original]
        return dict(sorted(key_of.items()))


def _is_part_of_a_ladder(model: Model, key: str) -> bool:
    name, bracket, _ = key.partition("[")
    return bool(bracket) and name in model.stages


def _completed(model: Model, name: str, copies: tuple[str, ...] = ()) -> Stage:
    """A stage with the keys that it takes from its original. `copies` are the stages that led here by `like`."""
    stage = model.stages[name]
    place = f"{model.name}: stages.{name}"
    if stage.like is None:
        if stage.survival is None:
            raise HmmcrError(f"{place}: 'survival' is missing.")
        return stage

    original_name, _, _ = stage.like.partition("[")
    chain = (*copies, name)
    if original_name not in model.stages:
        raise unknown(f"{place}.like", "stage", original_name, model.stages)
    if original_name in chain:
        raise HmmcrError(f"{place}.like: circular: {' > '.join([*chain, original_name])}.")
    original = _completed(model, original_name, chain)

    taken = {key: getattr(original, key) for key in PROBABILITIES if getattr(stage, key) is None}
    if stage.age is None and stage.ages is None:
        taken |= _ages_taken(stage.like, original, f"{place}.like")
    return attrs.evolve(stage, **taken)


def _ages_taken(like: str, original: Stage, place: str) -> dict[str, Any]:
    """A copy's `age` and `ages`: the original's, or those of the part of a ladder that `like` names."""
    if "[" not in like:
        return {"age": original.age, "ages": original.ages}
    bounds = [whole_number(index, {}, place) for index in parse(like, place).operands]
    if len(bounds) == 1:
        return {"age": bounds[0], "ages": None}
    return {"age": None, "ages": tuple(bounds)}
