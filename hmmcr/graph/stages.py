"""The stages of a model, with ladders unrolled, and the keys that select them."""

from collections.abc import Collection, Iterable

import attrs

from hmmcr.graph.declaration import Model, Stage
from hmmcr.graph.expressions import Expression, parse, whole_number
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

UNBORN, DEAD, UNRECOGNISED = "unborn", "dead", "unrecognised"
TAKEN_KEYS = ("survival", "sighting", "keeps_mark", "counted_as_marked")  # from the stage that another is like


class Stages:
    """`sets` are the stages as they are written. `counted` adds those that are like them."""

    def __init__(self, model: Model) -> None:
        self.names: list[str] = []
        self.ages: list[int | None] = []
        self.declared: list[tuple[str, Stage]] = []
        self.ladders: dict[str, tuple[int, ...]] = {}
        for name in model.stages:
            self._add(name, _completed(model, name), f"{model.name}: stages.{name}")
        if not self.names:
            raise HmmcrError(f"{model.name}: stages: a model needs at least one stage.")
        self.sets: dict[str, tuple[int, ...]] = {name: (k,) for k, name in enumerate(self.names)} | self.ladders
        self.origins = self._origins(model)
        """For each stage that is like another, that other."""

        self.sets["all"] = tuple(range(len(self.names)))
        self._whole_groups = {"all": self.sets["all"]}
        for name, members in model.groups.items():
            place = f"{model.name}: groups.{name}"
            if name in self.sets:
                raise HmmcrError(f"{place}: '{name}' already names a stage.")
            self.sets[name] = self.union(members, place)
            self._whole_groups[name] = self.counted(members, place, name)

    def __len__(self) -> int:
        return len(self.names)

    def _origins(self, model: Model) -> dict[int, int]:
        origins = {}
        for stage, (name, declared) in enumerate(self.declared):
            if declared.like is None:
                continue
            place = f"{model.name}: stages.{name}.like"
            candidates = self.select(declared.like, place)
            if len(candidates) > 1:
                candidates = tuple(each for each in candidates if self.ages[each] == self.ages[stage])
            if not candidates:
                raise HmmcrError(f"{place}: {declared.like} has no stage of age {self.ages[stage]}.")
            origins[stage] = candidates[0]
        return origins

    def lineage(self, stage: int) -> list[int]:
        """The stage that this one is like, the stage that that one is like, and so on."""
        return [self.origins[stage], *self.lineage(self.origins[stage])] if stage in self.origins else []

    def is_left_out(self, stage: int, owner: str) -> bool:
        """Whether a stage does not follow its original into a group, table or derived quantity of this name."""
        declared = self.declared[stage][1]
        return owner in declared.not_in or (owner in self.sets and owner in (declared.written_with or ()))

    def with_likes(self, stages: Iterable[int], owner: str, apart: Collection[int] = ()) -> tuple[int, ...]:
        """The stages and those that are like them. Stages that are named `apart` stand for themselves alone."""
        found = set(stages)
        for stage in sorted(self.origins, key=lambda stage: len(self.lineage(stage))):
            if self.origins[stage] in found and stage not in apart and not self.is_left_out(stage, owner):
                found.add(stage)
        return tuple(sorted(found))

    def counted(self, keys: Iterable[str], place: str, owner: str = "", apart: Collection[int] = ()) -> tuple[int, ...]:
        """The stages that count as those of the keys."""
        found: set[int] = set()
        for key in keys:
            written = self.select(key, place)
            if key in self._whole_groups:
                found |= {
                    each for each in self._whole_groups[key] if each in written or not self.is_left_out(each, owner)
                }
            else:
                found.update(self.with_likes(written, owner, apart))
        return tuple(sorted(found))

    def counted_by(self, part: Expression, place: str, owner: str = "", apart: Collection[int] = ()) -> tuple[int, ...]:
        """The same for a part of an expression."""
        if part.kind == "name" and part.value in self._whole_groups:
            return self.counted([part.value], place, owner)
        return self.with_likes(self.named_by(part, place), owner, apart)

    def _add(self, name: str, stage: Stage, place: str) -> None:
        if name in (UNBORN, DEAD, UNRECOGNISED, "all", "year", "id", "") or "[" in name:
            raise HmmcrError(f"{place}: '{name}' is reserved or holds a bracket; choose another name.")
        ages: list[int | None] = [stage.age]
        if stage.ages:
            low, high = stage.ages
            if not 0 <= low <= high or stage.age is not None:
                raise HmmcrError(f"{place}: give either `age` or `ages`, as [youngest, oldest].")
            limits.check(place, "stages", high - low + 1, limits.STAGES)
            ages = list(range(low, high + 1))
            self.ladders[name] = tuple(range(len(self), len(self) + len(ages)))
        self.names += [f"{name}[{age}]" if stage.ages else name for age in ages]
        self.ages += ages
        self.declared += [(name, stage)] * len(ages)
        limits.check(place, "stages", len(self), limits.STAGES)

    def select(self, key: str, place: str, source: int | None = None) -> tuple[int, ...]:
        """The stages of a key: a stage, a ladder, a group, `name[3:9]` or, from a source, `name[age+1]`."""
        if key in self.sets:
            return self.sets[key]
        if "[" not in key:
            raise unknown(place, "stage", key, [name for name in self.sets if "[" not in name])
        return self.named_by(parse(key, place), place, source)

    def named_by(self, part: Expression, place: str, source: int | None = None) -> tuple[int, ...]:
        if part.kind == "name":
            return self.select(part.value.replace("[", "("), place)
        if part.kind == "number":
            return self.select(f"{part.value:g}", place)
        if part.kind != "index" or part.value not in self.ladders:
            raise unknown(place, "stage with ages", part.value, self.ladders)
        age = None if source is None else self.ages[source]
        bounds = [whole_number(index, {} if age is None else {"age": age}, place) for index in part.operands]
        rungs = {self.ages[stage]: stage for stage in self.ladders[part.value]}
        if bounds[0] not in rungs or bounds[-1] not in rungs or bounds[0] > bounds[-1]:
            wanted, ages = ":".join(map(str, bounds)), list(rungs)
            raise HmmcrError(f"{place}: there is no {part.value}[{wanted}]; its ages are {ages[0]} to {ages[-1]}.")
        return tuple(rungs[age] for age in range(bounds[0], bounds[-1] + 1))

    def union(self, keys: tuple[str, ...], place: str) -> tuple[int, ...]:
        return tuple(sorted({stage for key in keys for stage in self.select(key, place)}))

    def assign(self, keys: list[str], place: str, source: int | None = None) -> dict[int, str]:
        """The key that applies to each stage. Where keys overlap, the narrower one does."""
        selected = {key: self.select(key, f"{place}.{key}", source) for key in keys}
        chosen: dict[int, str] = {}
        for key in sorted(keys, key=lambda key: len(selected[key])):
            for stage in selected[key]:
                other = chosen.setdefault(stage, key)
                if other != key and not set(selected[other]) < set(selected[key]):
                    raise HmmcrError(f"{place}: '{other}' and '{key}' both cover {self.names[stage]}.")
        return dict(sorted(chosen.items()))

    def assign_with_likes(self, keys: list[str], place: str, owner: str) -> dict[int, str]:
        """As `assign`, but a stage with no key that sets it apart from its original takes the original's."""
        chosen = self.assign(keys, place)
        for stage in sorted(self.origins, key=lambda stage: len(self.lineage(stage))):
            origin = self.origins[stage]
            if stage in chosen and origin not in self.select(chosen[stage], place):
                continue
            if origin in chosen and not self.is_left_out(stage, owner):
                chosen[stage] = chosen[origin]
        return dict(sorted(chosen.items()))


def _completed(model: Model, name: str, copies: tuple[str, ...] = ()) -> Stage:
    """A stage with the keys that it takes from the one that it is like."""
    stage, place = model.stages[name], f"{model.name}: stages.{name}"
    if stage.like is None:
        if stage.survival is None:
            raise HmmcrError(f"{place}: 'survival' is missing.")
        return stage

    stem, bracket, _ = stage.like.partition("[")
    if stem not in model.stages:
        raise unknown(f"{place}.like", "stage", stem, model.stages)
    if stem in (*copies, name):
        raise HmmcrError(f"{place}.like: circular: {' > '.join([*copies, name, stem])}.")
    original = _completed(model, stem, (*copies, name))
    taken = {key: getattr(original, key) for key in TAKEN_KEYS if getattr(stage, key) is None}
    if stage.age is None and stage.ages is None:
        taken |= {"age": original.age, "ages": original.ages}
        if bracket:
            bounds = [whole_number(index, {}, f"{place}.like") for index in parse(stage.like, f"{place}.like").operands]
            taken |= {"age": bounds[0], "ages": None} if len(bounds) == 1 else {"age": None, "ages": tuple(bounds)}
    return attrs.evolve(stage, **taken)
