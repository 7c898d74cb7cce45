"""A model in words and arrows, and as JSON.

Each function takes the model as it was loaded, which still has its options and presets, and its resolved graph.
"""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from hmmcr.graph.declaration import Event, Model, Option, Parameter, Penalty
from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.graph import Graph
from hmmcr.report.variant_view import StageRole, changes_from, name_of_run, stage_roles
from hmmcr.support import toml_tables
from hmmcr.support.spelling import in_callers_words
from hmmcr.support.text_tables import text_table


def outline_json(model: Model, graph: Graph, parent: Model | None = None) -> dict[str, Any]:
    """The resolved graph, its differences from any parent, and the whole declaration."""
    names = graph.stages.names
    edges = []
    for stage, row in graph.transitions.items():
        edges += [[names[stage], names[target]] for target in row.targets]
    stage_table = {}
    for role in stage_roles(graph):
        columns = role._asdict()
        del columns["stage"]
        stage_table[role.stage] = columns
    changes = [] if parent is None else changes_from(parent, model)
    return {
        "name": model.name,
        "about": model.about,
        "stages": names,
        "edges": edges,
        "events": graph.events[1:],  # event zero is not being seen
        "parameters": list(graph.model.parameters),
        "options": {name: option.default for name, option in model.options.items()},
        "presets": list(model.presets),
        "stage_table": stage_table,
        "parent": None if parent is None else parent.name,
        "changes": [change._asdict() for change in changes],
        "declaration": toml_tables.unstructure(graph.model),
    }


def outline_text(model: Model, graph: Graph, parent: Model | None = None) -> str:
    """The differences from any parent, the life cycle, the stages and parameters as tables, and then the rest."""
    sections = [f"{model.name}: {model.about}"]
    if parent is not None:
        changes = [str(change) for change in changes_from(parent, model)]
        sections.append(_titled(f"Changes from {parent.name}", changes or ["None."]))
    sections.append(_life_cycle(graph))
    sections.append(_stage_table(graph))
    sections.append(_parameter_table(graph.model))
    for title, entries in _other_tables(model, graph.model).items():
        if entries:
            sections.append(_titled(title, [f"{key}: {value}" for key, value in entries.items()]))
    return "\n\n".join(sections)


def _titled(title: str, lines: list[str]) -> str:
    indented = [f"  {line}" for line in lines]
    return "\n".join([title, *indented])


_ARROWS = {"transitions": "+-->", "emissions": "seen as", "births": "bears"}  # by the table that declares them


def _life_cycle(graph: Graph) -> str:
    """Each stage, or each run of a ladder's ages that share their rows, with its arrows."""
    keys_by_table = {table: graph.keys_of(table) for table in _ARROWS}

    def declared_by(stage: int) -> tuple[object, dict[str, Any]]:
        """The stage's declaration, and the key of its row in each table."""
        return graph.stages.declared[stage], {table: keys.get(stage) for table, keys in keys_by_table.items()}

    blocks = []
    for (_, row_keys), run in groupby(range(len(graph.stages)), declared_by):
        lines = []
        for table, arrow in _ARROWS.items():
            branches = getattr(graph.model, table).get(row_keys[table], {})
            lines += [f"{arrow} {target}: {chance}" for target, chance in branches.items()]
        blocks.append(_titled(_stage_heading(graph, list(run)), lines))
    return "\n".join(blocks)


def _stage_heading(graph: Graph, run: list[int]) -> str:
    _, stage = graph.stages.declared[run[0]]
    chances = {"survives with": stage.survival, "seen with": stage.sighting, "keeps her mark with": stage.keeps_mark}
    chances["found dead with"] = stage.found
    declared = [f"{words} {chance}" for words, chance in chances.items() if chance is not None]
    return f"{name_of_run(graph, run)}  ({', '.join(declared)})"


def _stage_table(graph: Graph) -> str:
    header = [column.replace("_", " ") for column in StageRole._fields]
    rows = []
    for role in stage_roles(graph):
        rows.append([_cell_in_words(cell) for cell in role])
    return text_table(header, rows)


def _cell_in_words(cell: object) -> str:
    if not cell:
        return "-"
    return ", ".join(cell) if isinstance(cell, list) else str(cell)


def _parameter_table(model: Model) -> str:
    rows = []
    for name, parameter in model.parameters.items():
        rows.append([name, parameter.kind, _how_it_varies(parameter), parameter.about])
    return text_table(["parameter", "kind", "varies", "about"], rows)


def _how_it_varies(parameter: Parameter) -> str:
    if parameter.same_as:
        return f"= {parameter.same_as}"
    if parameter.kind == DATA and parameter.fixed is None:
        return "as in the yearly table"
    if parameter.free:
        first, last = parameter.free
        return f"~ {parameter.formula or 1} in {first}:{last}, else {parameter.fixed}"
    settings = []
    if parameter.formula:
        settings.append(f"~ {parameter.formula}")
    if parameter.fixed is not None:
        settings.append(f"fixed at {parameter.fixed}")
    return " ".join(settings) if settings else "constant"


def _other_tables(model: Model, resolved: Model) -> dict[str, Mapping[str, object]]:
    """By title, the tables that are shown as a plain list."""
    options_title = in_callers_words(command="Options (--set)", python="Options")
    return {
        "Events": {name: _event_in_words(event) for name, event in resolved.events.items()},
        "At first capture": resolved.first_capture,
        "Initial numbers": resolved.initial,
        "Immigrants": resolved.immigrants,
        "Where": resolved.let,
        "Traits": {name: ", ".join(levels) for name, levels in resolved.traits.items()},
        "Facts, with their columns": resolved.facts,
        "Strata": {name: ", ".join(strata.levels) for name, strata in resolved.strata.items()},
        "Derived": {name: getattr(derived, "value", derived) for name, derived in resolved.derived.items()},
        "Penalties": {name: _penalty_in_words(penalty) for name, penalty in resolved.penalties.items()},
        options_title: {name: _option_in_words(option) for name, option in model.options.items()},
        "Presets": {name: preset.get("about", "") for name, preset in model.presets.items()},
    }


def _event_in_words(event: Event) -> str:
    return " ".join(text for text in (event.code, event.about) if text)


def _penalty_in_words(penalty: Penalty) -> str:
    return f"{penalty.weight} x normal on {penalty.on}, mean {penalty.mean}, sd {penalty.sd}"


def _option_in_words(option: Option) -> str:
    choices = f" ({' or '.join(option.choices)})" if option.choices else ""
    return f"{option.default}{choices}. {option.about}"
