"""What to check in a variant: where each stage takes part, and what differs from the parent."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from hmmcr.graph.declaration import Model, with_options_applied
from hmmcr.graph.graph import Graph
from hmmcr.graph.new_stages import stages_counted
from hmmcr.support import toml_tables


class StageRole(NamedTuple):
    """Where a stage takes part. The fields are the columns of a table, and keys in JSON."""

    stage: str
    seen_as: list[str]
    """Its events."""
    counted_in: list[str]
    """The groups and derived quantities that count it."""
    bears: list[str]
    """The stages of its young."""
    starts_with: Any
    """Its number in the first year, as declared; None if it has none."""


def stage_roles(graph: Graph) -> list[StageRole]:
    """A row for each stage. Successive ages of a ladder that take part alike share a row."""
    stages = graph.stages
    model = graph.model
    members_of = {group: set(stages.counted([group], group)) for group in model.groups}
    members_of |= {name: stages_counted(graph, name) for name in model.derived}
    initial_keys = graph.keys_of("initial")

    def role_of(stage: int) -> StageRole:
        declared_name, _ = stages.declared[stage]
        events = graph.emissions[stage].targets if stage in graph.emissions else []
        births = [site for site in graph.births if site.stage == stage]
        return StageRole(
            stage=declared_name,
            seen_as=[graph.events[event] for event in events if event != 0],  # event zero is not being seen
            counted_in=[name for name, members in members_of.items() if stage in members],
            bears=[stages.names[site.to] for site in births if site.to is not None],
            starts_with=model.initial[initial_keys[stage]] if stage in initial_keys else None,
        )

    runs = groupby(range(len(stages)), role_of)
    return [role._replace(stage=name_of_run(graph, list(run))) for role, run in runs]


def name_of_run(graph: Graph, run: list[int]) -> str:
    """The name of one stage, or of successive ages of a ladder, such as `immature[4:13]`."""
    stages = graph.stages
    if len(run) == 1:
        return stages.names[run[0]]
    ladder, _ = stages.declared[run[0]]
    return f"{ladder}[{stages.ages[run[0]]}:{stages.ages[run[-1]]}]"


class Difference(NamedTuple):
    """A dotted key of a model file, with its value in the parent and in the variant; None where it is absent."""

    key: str
    before: Any
    after: Any

    def __str__(self) -> str:
        if self.before is None:
            return f"+ {self.key} = {_text(self.after)}"
        if self.after is None:
            return f"- {self.key} = {_text(self.before)}"
        return f"~ {self.key} = {_text(self.after)}, was {_text(self.before)}"


def _text(value: object) -> str:
    """A value on one line, without quotation marks."""
    if isinstance(value, dict):
        entries = [f"{key}: {_text(item)}" for key, item in value.items()]
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    return str(value)


def changes_from(parent: Model, model: Model) -> list[Difference]:
    """What a model adds, removes and changes, with the options of each applied."""
    return list(_differences(_compared_tables(parent), _compared_tables(model), path=()))


def _compared_tables(model: Model) -> dict[str, Any]:
    return _without_descriptions(toml_tables.unstructure(with_options_applied(model)))


_DESCRIPTIONS = ("name", "about", "written_with")  # every variant changes these, and they change no number


def _without_descriptions(table: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    # One level down, the keys are the user's own names, and a parameter may well be called `name`.
    has_users_keys = depth == 1
    kept = {}
    for key, item in table.items():
        if key in _DESCRIPTIONS and not has_users_keys:
            continue
        kept[key] = _without_descriptions(item, depth + 1) if isinstance(item, dict) else item
    return kept


def _differences(before: Any, after: Any, path: tuple[str, ...]) -> Iterator[Difference]:
    is_whole_table = len(path) == 1 and isinstance(before or after, dict)
    if is_whole_table:
        # If only one model has the table, its entries are still listed one by one.
        before = before or {}
        after = after or {}
    if isinstance(before, dict) and isinstance(after, dict):
        for key in after | before:
            yield from _differences(before.get(key), after.get(key), (*path, key))
    elif before != after:
        yield Difference(".".join(path), before, after)
