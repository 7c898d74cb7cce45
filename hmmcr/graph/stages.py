"""The stages of a model, with ladders unrolled, and the keys that select them."""

from hmmcr.graph.declaration import Model, Stage
from hmmcr.graph.expressions import Expression, parse, whole_number
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

UNBORN, DEAD, UNRECOGNISED = "unborn", "dead", "unrecognised"


class Stages:
    def __init__(self, model: Model) -> None:
        self.names: list[str] = []
        self.ages: list[int | None] = []
        self.declared: list[tuple[str, Stage]] = []
        self.ladders: dict[str, tuple[int, ...]] = {}
        for name, stage in model.stages.items():
            self._add(name, stage, f"{model.name}: stages.{name}")
        if not self.names:
            raise HmmcrError(f"{model.name}: stages: a model needs at least one stage.")
        self.sets: dict[str, tuple[int, ...]] = {name: (k,) for k, name in enumerate(self.names)} | self.ladders
        self.sets["all"] = tuple(range(len(self.names)))
        for name, members in model.groups.items():
            place = f"{model.name}: groups.{name}"
            if name in self.sets:
                raise HmmcrError(f"{place}: '{name}' already names a stage.")
            self.sets[name] = self.union(members, place)

    def __len__(self) -> int:
        return len(self.names)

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
