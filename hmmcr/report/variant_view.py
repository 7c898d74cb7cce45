"""What to check in a variant: where each stage takes part, and what differs from the parent."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from hmmcr.graph import toml_tables
from hmmcr.graph.declaration import Model, with_options_applied
from hmmcr.graph.graph import Graph
from hmmcr.graph.new_stages import stages_counted

STAGE_COLUMNS = ("stage", "seen_as", "counted_in", "bears", "starts_with")
UNLISTED = ("name", "about", "written_with")  # every variant changes these, and they change no number


def stage_rows(graph: Graph) -> list[list[Any]]:
    """Ages of a ladder that take part alike share a row."""
    stages, model = graph.stages, graph.model
    counts = {group: set(stages.counted([group], group)) for group in model.groups}
    counts |= {name: stages_counted(graph, name) for name in model.derived}
    starting = graph.keys_of("initial")

    def facts(stage: int) -> list[Any]:
        events = graph.emissions[stage].targets if stage in graph.emissions else []
        return [
            stages.declared[stage][0],
            [graph.events[event] for event in events if event],
            [name for name, members in counts.items() if stage in members],
            [stages.names[site.to] for site in graph.births if site.stage == stage and site.to is not None],
            model.initial[starting[stage]] if stage in starting else None,
        ]

    rows = []
    for (name, *columns), run in groupby(range(len(stages)), facts):
        first, *rest = run
        rows.append(
            [f"{name}[{stages.ages[first]}:{stages.ages[rest[-1]]}]" if rest else stages.names[first], *columns]
        )
    return rows


class Difference(NamedTuple):
    key: str
    before: Any
    after: Any

    def __str__(self) -> str:
        if self.before is None:
            return f"+ {self.key} = {_text(self.after)}"
        if self.after is None:
            return f"- {self.key} = {_text(self.before)}"
        return f"~ {self.key} = {_text(self.after)}, was {_text(self.before)}"


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_text(item)}' for key, item in value.items())}}}"
    return f"[{', '.join(map(_text, value))}]" if isinstance(value, list) else str(value)


def changes_from(parent: Model, model: Model) -> list[Difference]:
    """With the options of each applied."""
    before, after = (_listed(toml_tables.unstructure(with_options_applied(each))) for each in (parent, model))
    return list(_differences(before, after, ()))


def _listed(table: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """The entries of a table may have any name, so only the model's keys and theirs are passed over."""
    return {
        key: _listed(item, depth + 1) if isinstance(item, dict) else item
        for key, item in table.items()
        if depth == 1 or key not in UNLISTED
    }


def _differences(before: Any, after: Any, path: tuple[str, ...]) -> Iterator[Difference]:
    if len(path) == 1 and isinstance(before or after, dict):
        before, after = before or {}, after or {}
    if isinstance(before, dict) and isinstance(after, dict):
        for key in {**after, **before}:
            yield from _differences(before.get(key), after.get(key), (*path, key))
    elif before != after:
        yield Difference(".".join(path), before, after)
