"""A model as it is declared, and the two steps that make it definite: its options, and a catalogue's states."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import tomli_w

from hmmcr.graph.declared_parts import (
    Arithmetic,
    Branches,
    Derived,
    Event,
    Option,
    Pairs,
    Parameter,
    Penalty,
    Stage,
    Strata,
    Unmarked,
)
from hmmcr.graph.variants import overlay, variant_of
from hmmcr.support import toml_tables
from hmmcr.support.errors import MOST_CHOICES_LISTED, HmmcrError, listed, unknown
from hmmcr.support.files import PathLike, write_text
from hmmcr.support.toml_tables import Table

FORMAT = 1  # the version of the language that model files are written in


@attrs.frozen(kw_only=True, repr=False)
class Model:
    """A life cycle: the stages that animals pass through, what is seen of them, and the parameters of both.

    Each year an animal is in one stage, and may be seen. She then survives or dies, and a survivor moves to next year's
    stage. The step from year y to y+1 uses the values of year y.

    The fields are the keys of a model file. A model never changes: `changed`, `preset` and `with_options` give altered
    copies. It is checked in full by `hmmcr.model`, or when it is used.

    A probability or a number of animals is a plain number or an expression, such as "S * (1 - alpha)". An expression
    can use parameters, `age`, `year`, the catalogue's `first` and `last` years, ``+ - * / **``, `exp`, `log`, `sqrt`,
    `logistic`, `logit`, `min`, `max`, and comparisons of ages and years. It is never run as code. A key for stages can
    be a stage, a group, a ladder of ages or part of one, as in "immature[4:13]"; where keys overlap, the narrower
    applies.

    Parameters
    ----------
    name : str, default "model"
        What results and messages call it. A file's model is named after the file, unless it gives a name.
    about : str, optional
        What the model is, in a sentence or two.
    extends : str, optional
        A shipped model or a file, with an optional ":preset". This model is laid over it when it is loaded, by the
        rules of `changed`.
    lead_in : int, default 0
        The years that the population runs before the first survey. They take the first year's fixed effects, and have
        random effects of their own.
    options : mapping of str to Option, optional
        The settings that the model leaves to its user.
    parameters : mapping of str to Parameter
        The quantities that the expressions read.
    stages : mapping of str to Stage
        The states that a living animal can be in. A stage named "{state}" is repeated for each code in the catalogue,
        with "{other}" for each other code and "{last}" for the last. An entry for part of a ladder, such as
        "immature[1:3]", gives those ages their own probabilities.
    groups : mapping of str to tuple of str, optional
        Names for sets of stages, such as the adults. The group "all" is always there. These are not MARK's groups of
        animals, which are columns of the catalogue.
    traits : mapping, optional
        Lifelong traits that the stages tell apart, such as sex: for each trait, the stages of each level. A column of
        the catalogue with the trait's name restricts the stages that an animal can be in.
    strata : mapping of str to Strata, optional
        Hidden lifelong classes, for heterogeneity.
    events : mapping of str to Event
        What a history can record in a year, besides 'not seen'.
    let : mapping, optional
        Names for expressions, which are written out wherever they are used.
    transitions : mapping
        For each stage, the chance that a survivor goes to each stage (MARK's psi). The branches sum to one, or one of
        them is "remainder". A branch can lead to "immature[age+1]". A lone stage needs no row.
    emissions : mapping
        For each stage, the chance of each event; the rest is 'not seen'. If the stage has `sighting`, the chances are
        given a sighting, and sum to one. A stage with neither is never seen.
    first_capture : mapping, optional
        For the conditional likelihood, where the first event leaves the stage in doubt. Either each stage's share of
        all first captures, so that the first event counts as data; or, for each event, each stage's share of the first
        captures with that event.
    births : mapping, optional
        For each mother's stage, the young in each stage that one animal has, in the same year.
    pairs : Pairs, optional
        The events that are one sighting of a mother with her young.
    initial : mapping, optional
        The expected number in each stage in the first year. It can use `newborn`, the young of that year's mothers;
        `inflow`, what the other stages would send into this one in a year; and `stable`, the stage's share of the
        stable distribution. Either this or `immigrants` gives the model a population, whose size can be estimated.
    immigrants : mapping, optional
        The expected number that arrive in each stage in each later year. Like survival, transitions and births, it can
        depend on ``previous(adults)``, the number in a stage or group in the year that the step starts from.
    derived : mapping of str to expression or Derived, optional
        Further quantities to report, such as a total or a growth rate.
    penalties : mapping of str to Penalty, optional
        Normal penalties that are added to the negative log-likelihood.
    presets : mapping, optional
        Named sets of changes, which `preset` or "model:preset" applies. One can build on another by `extends`.
    between : mapping, optional
        Covariates of a move, such as distance, for formulas: for each, its value by pair of stages, as in
        ``{"A,B": 12.5}``. A pair that is given one way holds both ways.
    facts : mapping of str to str, optional
        What is known of animals besides their sightings, each with the catalogue's column that holds it: the year
        `born`, a `min_age` at first sighting, the years `alive_from` and `alive_to`, and the year she `died`, after
        which she is not alive. They restrict her stages, and the chance of knowing them is not modelled. But if stages
        have `found`, `died` is the year in which her death was found.
    histories : {"visits", "one_season", "live_dead"}, optional
        How a file is read for this model, as `hmmcr.read` takes it. By default a history has a character for each year.
    unmarked : Unmarked, optional
        With repeat visits, the share of the animals that cannot be recognised.

    Examples
    --------
    A Cormack-Jolly-Seber model in which a newly marked animal may be a transient that never returns.

    >>> transients = hmmcr.Model(
    ...     name="transients",
    ...     parameters={"phi": hmmcr.Parameter(), "p": hmmcr.Parameter(), "resident": hmmcr.Parameter()},
    ...     stages={
    ...         "new": hmmcr.Stage(survival="resident * phi", sighting="p"),
    ...         "known": hmmcr.Stage(survival="phi", sighting="p"),
    ...     },
    ...     events={"seen": hmmcr.Event(code="1")},
    ...     transitions={"all": {"known": 1}},
    ...     first_capture={"new": 1},
    ... )
    >>> hmmcr.model(transients)
    model: transients
    stages: new, known
    events: seen
    parameters: phi, p, resident
    """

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
    facts: Mapping[str, str] = attrs.Factory(dict)
    histories: str | None = None
    unmarked: Unmarked | None = None

    def to_toml(self) -> str:
        """The model as the text of a model file.

        Returns
        -------
        str
            TOML that `hmmcr.model` reads as this model. Keys that are at their defaults are left out.
        """
        return tomli_w.dumps({"format": FORMAT, **toml_tables.unstructure(self)})

    def save(self, path: PathLike) -> None:
        """Write the model as a model file. That of a loaded model is whole, with nothing left to inherit.

        Parameters
        ----------
        path : str or path
            The file, usually ending in ".toml". An existing one is replaced.

        Examples
        --------
        >>> hmmcr.model("cjs").save("mine.toml")
        >>> hmmcr.model("mine.toml") == hmmcr.model("cjs")
        True
        """
        write_text(path, self.to_toml())

    def changed(self, **changes: Any) -> "Model":
        """A variant of this model, with tables laid over it as a file that extends it would lay them.

        Tables merge, and False removes an entry. A row that has its own "remainder" replaces the inherited row; any
        other row adds branches to it. A parameter's new `formula`, `same_as` or `fixed` number replaces the way that it
        was set before.

        Parameters
        ----------
        **changes
            Any fields of `Model`, with just the entries that differ. An entry is a dict, or an object such as a
            `Parameter`, of which only the fields that are not at their defaults count.

        Returns
        -------
        Model
            The variant. Its keys and types are checked here, and the rest when it is used or given to `hmmcr.model`.

        Examples
        --------
        Add early abortion, after which a female is receptive again the next year.

        >>> variant = hmmcr.model("three_stage").changed(
        ...     parameters={"delta": hmmcr.Parameter(about="early abortion")},
        ...     transitions={"receptive": {"receptive": "delta"}},
        ... )
        >>> variant.transitions["receptive"]
        {'resting': 'gamma', 'calving': 'remainder', 'receptive': 'delta'}
        """
        table = variant_of(toml_tables.unstructure(self), toml_tables.unstructure(changes))
        return from_table(table, self.name)

    def preset(self, name: str) -> "Model":
        """The model with one of its named sets of changes applied.

        Parameters
        ----------
        name : str
            One of `presets`. If it extends another preset, that one is applied first.

        Returns
        -------
        Model
            The variant, which is named "model:preset".

        Examples
        --------
        >>> mixture = hmmcr.model("cjs").preset("two_class")
        >>> mixture.name, mixture.parameters["p"].formula
        ('cjs:two_class', 'class')
        """
        table = toml_tables.unstructure(self)
        for preset in reversed(self._preset_and_parents(name)):
            changes = {key: item for key, item in self.presets[preset].items() if key != "extends"}
            table = variant_of(table, changes, is_preset=True)
        base_name, _, _ = self.name.partition(":")
        full_name = f"{base_name}:{name}"
        return from_table(table | {"name": full_name}, full_name)

    def _preset_and_parents(self, name: str) -> list[str]:
        """A preset, the preset that it extends, and so on."""
        chain: list[str] = []
        preset: object = name
        while preset is not None:
            if not isinstance(preset, str) or preset not in self.presets:
                raise unknown(self.name, "preset", preset, self.presets)
            if preset in chain:
                raise HmmcrError(f"{self.name}: presets.{name}: circular extends: {' > '.join([*chain, preset])}.")
            chain.append(preset)
            preset = self.presets[preset].get("extends")
        return chain

    def with_options(self, **values: object) -> "Model":
        """The model with other values for some of its options.

        Parameters
        ----------
        **values
            A value for each option to set, by its name in `options`. That of an option with choices is one of them, in
            any case.

        Returns
        -------
        Model
            The model with these values as its options' defaults. They take effect when it is used, so until then they
            can be set again.

        Examples
        --------
        >>> hmmcr.model("three_stage").with_options(mark_loss="as_printed").options["mark_loss"].default
        'as_printed'
        """
        options = dict(self.options)
        for name, value in values.items():
            if name not in options:
                raise unknown(self.name, "option", name, options)
            options[name] = attrs.evolve(options[name], default=_option_value(self, name, value))
        return attrs.evolve(self, options=options)

    def __repr__(self) -> str:
        return "\n".join(f"{heading}: {text}" for heading, text in self._outline().items())

    def _repr_html_(self) -> str:
        outline = self._outline()
        rows = [f"<tr><th>{heading}</th><td>{html.escape(text)}</td></tr>" for heading, text in outline.items()]
        return f"<table>{''.join(rows)}</table>"

    def _outline(self) -> dict[str, str]:
        """The text under each heading that has any."""
        outline = {"model": self.name, "about": self.about}
        for table in ("stages", "events", "parameters", "options", "presets"):
            outline[table] = listed(getattr(self, table), MOST_CHOICES_LISTED)
        return {heading: text for heading, text in outline.items() if text}


def from_table(table: Table, source: str) -> Model:
    """The model of plain tables, with its keys and types checked. Messages call it `source`."""
    model: Model = toml_tables.structure(Model, table, f"{source}:")
    return model


# Options.


def with_options_applied(model: Model) -> Model:
    """The model that the chosen options stand for, with no options or presets left."""
    if not model.options:
        return attrs.evolve(model, presets={})

    table = toml_tables.unstructure(attrs.evolve(model, options={}, presets={}))
    chosen = {name: _as_in_toml(_option_value(model, name, option.default)) for name, option in model.options.items()}
    for name, option in model.options.items():
        table = overlay(table, option.choices.get(chosen[name], {}))

    placeholders = {"{" + name + "}": value for name, value in chosen.items()}
    table = toml_tables.map_text(table, lambda text: _filled_in(text, placeholders))
    return from_table(table, model.name)


def _option_value(model: Model, name: str, value: Any) -> float | str:
    """A value as its option takes it: one of its choices, or else text or a number as its default is."""
    option = model.options[name]
    place = f"{model.name}: option {name}"
    if option.choices:
        for choice in option.choices:
            if choice.lower() == _as_in_toml(value).lower():
                return choice
        raise unknown(place, "choice", _as_in_toml(value), option.choices)
    if isinstance(option.default, str):
        return _as_in_toml(value)

    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise HmmcrError(f"{place}: expected a number, found {value!r}.")
    return number


def _as_in_toml(value: object) -> str:
    """A value as text, with `true` and `false` in lower case."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _filled_in(text: str, placeholders: Mapping[str, str]) -> str:
    for placeholder, value in placeholders.items():
        text = text.replace(placeholder, value)
    return text


# Stages that are the states of a catalogue.


def takes_states(model: Model) -> bool:
    """Whether the stages are the codes of a catalogue."""
    return any("{state}" in name for name in model.stages)


def with_states(model: Model, states: Sequence[str]) -> Model:
    """Repeat each entry that mentions {state} for each state, {other} for each other one; {last} is the last."""
    table = _repeated(toml_tables.unstructure(model), states, placeholders={"{last}": states[-1]})
    return from_table(table, model.name)


def _repeated(value: Any, states: Sequence[str], placeholders: dict[str, str]) -> Any:
    """A value with its keys and items repeated. `placeholders` have the states that the keys above it stand for."""
    if isinstance(value, str):
        return _filled_in(value, placeholders)
    if isinstance(value, list):
        items = []
        for item in value:
            for repeat in _repeats(item, states, placeholders):
                items.append(_repeated(item, states, repeat))
        return items
    if isinstance(value, dict):
        table = {}
        for key, item in value.items():
            for repeat in _repeats(key, states, placeholders):
                table[_filled_in(key, repeat)] = _repeated(item, states, repeat)
        return table
    return value


def _repeats(text: Any, states: Sequence[str], placeholders: dict[str, str]) -> list[dict[str, str]]:
    """The placeholders for each repeat of a key or an item. It stands once unless it brings in a new one."""
    for placeholder in ("{state}", "{other}"):
        if isinstance(text, str) and placeholder in text and placeholder not in placeholders:
            others = [state for state in states if state != placeholders.get("{state}")]
            return [placeholders | {placeholder: state} for state in others]
    return [placeholders]
