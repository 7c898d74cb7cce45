"""The graph language as frozen objects. Their fields are the keys of a model file; docs/language.md explains each."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import tomli_w

from hmmcr.graph import toml_tables
from hmmcr.graph.toml_tables import Table
from hmmcr.graph.variants import variant_of
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.support.files import PathLike, write_text

FORMAT = 1
Arithmetic = str | float
Branches = Mapping[str, Arithmetic]


@attrs.frozen(kw_only=True)
class Parameter:
    kind: str = "probability"
    about: str = ""
    formula: str | None = None
    fixed: float | Mapping[str, float] | None = None
    free: tuple[int, int] | None = None
    sd: Mapping[str, float] = attrs.Factory(dict)
    same_as: str | None = None
    groups: tuple[str, ...] = ()
    start: float | None = None
    prior: str | None = None
    coefficients: Mapping[str, float] = attrs.Factory(dict)


@attrs.frozen(kw_only=True)
class Stage:
    survival: Arithmetic | None = None
    about: str = ""
    age: int | None = None
    ages: tuple[int, int] | None = None
    sighting: Arithmetic | None = None
    keeps_mark: Arithmetic | None = None
    counted_as_marked: Arithmetic | None = None
    like: str | None = None
    not_in: tuple[str, ...] = ()
    written_with: tuple[str, ...] | None = None


@attrs.frozen(kw_only=True)
class Event:
    code: str | None = None
    about: str = ""
    default: bool = False
    intervals: bool = False


@attrs.frozen(kw_only=True)
class Strata:
    levels: tuple[str, ...]
    about: str = ""
    shares: tuple[Arithmetic, ...] = ()
    spread: str | None = None
    shifts: tuple[str, ...] = ()


@attrs.frozen(kw_only=True)
class Pairs:
    mother: str
    young: str
    apart: Arithmetic = 0


@attrs.frozen(kw_only=True)
class Derived:
    value: Arithmetic
    about: str = ""
    by: str | None = None


@attrs.frozen(kw_only=True)
class Penalty:
    on: str
    mean: Arithmetic
    sd: Arithmetic
    weight: Arithmetic = 1
    about: str = ""
    settled_by: Mapping[str, Any] | None = None


@attrs.frozen(kw_only=True)
class Option:
    default: bool | float | str
    about: str = ""
    choices: Mapping[str, Mapping[str, Any]] = attrs.Factory(dict)


def _spelt(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


@attrs.frozen(kw_only=True, repr=False)
class Model:
    """A life cycle. `hmmcr.model` loads one; `changed`, `preset` and `with_options` give altered copies."""

    name: str = "model"
    about: str = ""
    extends: str | None = None
    lead_in: int = 0
    options: Mapping[str, Option] = attrs.Factory(dict)
    parameters: Mapping[str, Parameter] = attrs.Factory(dict)
    stages: Mapping[str, Stage] = attrs.Factory(dict)
    groups: Mapping[str, tuple[str, ...]] = attrs.Factory(dict)
    traits: Mapping[str, Mapping[str, tuple[str, ...]]] = attrs.Factory(dict)
    strata: Mapping[str, Strata] = attrs.Factory(dict)
    events: Mapping[str, Event] = attrs.Factory(dict)
    let: Branches = attrs.Factory(dict)
    transitions: Mapping[str, Branches] = attrs.Factory(dict)
    emissions: Mapping[str, Branches] = attrs.Factory(dict)
    first_capture: Mapping[str, Arithmetic | Branches] = attrs.Factory(dict)
    births: Mapping[str, Branches] = attrs.Factory(dict)
    pairs: Pairs | None = None
    initial: Branches = attrs.Factory(dict)
    immigrants: Branches = attrs.Factory(dict)
    derived: Mapping[str, Arithmetic | Derived] = attrs.Factory(dict)
    penalties: Mapping[str, Penalty] = attrs.Factory(dict)
    presets: Mapping[str, Mapping[str, Any]] = attrs.Factory(dict)
    between: Mapping[str, Mapping[str, float]] = attrs.Factory(dict)

    def to_toml(self) -> str:
        return tomli_w.dumps({"format": FORMAT, **toml_tables.unstructure(self)})

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_toml())

    def changed(self, **changes: Any) -> "Model":
        """This model with tables laid over it, as a file that extends it would lay them."""
        return from_table(variant_of(toml_tables.unstructure(self), toml_tables.unstructure(changes)), self.name)

    def preset(self, name: str) -> "Model":
        chain: list[str] = []
        following: Any = name
        while following is not None:
            if not isinstance(following, str) or following not in self.presets:
                raise unknown(self.name, "preset", following, self.presets)
            if following in chain:
                raise HmmcrError(f"{self.name}: presets.{name}: circular extends: {' > '.join([*chain, following])}.")
            chain.append(following)
            following = self.presets[following].get("extends")
        table = toml_tables.unstructure(self)
        for link in reversed(chain):
            changes = {key: item for key, item in self.presets[link].items() if key != "extends"}
            table = variant_of(table, changes, is_preset=True)
        named = f"{self.name.partition(':')[0]}:{name}"
        return from_table(table | {"name": named}, named)

    def with_options(self, **values: object) -> "Model":
        options = dict(self.options)
        for name, value in values.items():
            if name not in options:
                raise unknown(self.name, "option", name, options)
            options[name] = attrs.evolve(options[name], default=self._option_value(name, value))
        return attrs.evolve(self, options=options)

    def _option_value(self, name: str, value: Any) -> bool | float | str:
        option, place = self.options[name], f"{self.name}: option {name}"
        if option.choices:
            for choice in option.choices:
                if choice.lower() == _spelt(value).lower():
                    return choice
            raise unknown(place, "choice", _spelt(value), option.choices)
        if isinstance(option.default, str):
            return _spelt(value)
        try:
            if math.isfinite(float(value)):
                return float(value)
        except (TypeError, ValueError):
            pass
        raise HmmcrError(f"{place}: expected a number, found {value!r}.")

    def __repr__(self) -> str:
        return "\n".join(f"{key}: {text}" for key, text in self._outline())

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{key}</th><td>{html.escape(text)}</td></tr>" for key, text in self._outline())
        return f"<table>{''.join(rows)}</table>"

    def _outline(self) -> list[tuple[str, str]]:
        keys = ("stages", "events", "parameters", "options", "presets")
        lines = [("model", self.name), ("about", self.about), *((key, listed(getattr(self, key), 30)) for key in keys)]
        return [(key, text) for key, text in lines if text]


def from_table(table: Table, source: str) -> Model:
    model: Model = toml_tables.structure(Model, table, f"{source}:")
    return model


def with_options_applied(model: Model) -> Model:
    """The model that the chosen options stand for, with no options or presets left."""
    if not model.options:
        return attrs.evolve(model, presets={})
    table = toml_tables.unstructure(attrs.evolve(model, options={}, presets={}))
    values = {name: _spelt(model._option_value(name, option.default)) for name, option in model.options.items()}
    for name, option in model.options.items():
        table = toml_tables.overlay(table, option.choices.get(values[name], {}))

    def filled(text: str) -> str:
        for name, value in values.items():
            text = text.replace(f"{{{name}}}", value)
        return text

    return from_table(toml_tables.map_text(table, filled), model.name)


def takes_states(model: Model) -> bool:
    """Whether the stages are the codes of a catalogue."""
    return any("{state}" in name for name in model.stages)


def with_states(model: Model, states: Sequence[str]) -> Model:
    """Repeat each entry that mentions {state} for each state, {other} for each other one; {last} is the last."""

    def expanded(value: Any, known: dict[str, str]) -> Any:
        if isinstance(value, str):
            for mark, state in known.items():
                value = value.replace(mark, state)
            return value
        if isinstance(value, list):
            return [expanded(item, each) for item in value for each in bindings(item, known)]
        if isinstance(value, dict):
            return {expanded(key, each): expanded(value[key], each) for key in value for each in bindings(key, known)}
        return value

    def bindings(text: Any, known: dict[str, str]) -> list[dict[str, str]]:
        for mark in ("{state}", "{other}"):
            if isinstance(text, str) and mark in text and mark not in known:
                return [known | {mark: state} for state in states if state != known.get("{state}")]
        return [known]

    return from_table(expanded(toml_tables.unstructure(model), {"{last}": states[-1]}), model.name)
