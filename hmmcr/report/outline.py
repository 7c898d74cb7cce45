"""A resolved graph in words and arrows."""

from itertools import groupby
from typing import Any

from hmmcr.graph import toml_tables
from hmmcr.graph.declaration import Model, Option, Parameter
from hmmcr.graph.graph import Graph
from hmmcr.report.variant_view import STAGE_COLUMNS, changes_from, stage_rows
from hmmcr.support.text_tables import text_table


def outline_json(model: Model, graph: Graph, parent: Model | None = None) -> dict[str, Any]:
    names = graph.stages.names
    edges = [[names[stage], names[target]] for stage, row in graph.transitions.items() for target in row.targets]
    facts = {"stages": names, "edges": edges, "events": graph.events[1:], "parameters": list(graph.model.parameters)}
    choices = {
        "options": {name: option.default for name, option in model.options.items()},
        "presets": list(model.presets),
    }
    return {
        "name": model.name,
        "about": model.about,
        **facts,
        **choices,
        "stage_table": {row[0]: dict(zip(STAGE_COLUMNS[1:], row[1:], strict=True)) for row in stage_rows(graph)},
        "parent": None if parent is None else parent.name,
        "changes": [] if parent is None else [each._asdict() for each in changes_from(parent, model)],
        "declaration": toml_tables.unstructure(graph.model),
    }


def _setting(parameter: Parameter) -> str:
    if parameter.same_as:
        return f"= {parameter.same_as}"
    if parameter.free:
        return f"~ {parameter.formula or 1} in {parameter.free[0]}:{parameter.free[1]}, else {parameter.fixed}"
    fixed = "" if parameter.fixed is None else f"fixed at {parameter.fixed}"
    return " ".join(filter(None, [parameter.formula and f"~ {parameter.formula}", fixed])) or "constant"


def _choice(option: Option) -> str:
    choices = f" ({' or '.join(option.choices)})" if option.choices else ""
    return f"{option.default}{choices}. {option.about}"


def _life_cycle(graph: Graph) -> list[str]:
    """Each stage, or each run of a ladder's stages that share their rows, with its arrows."""
    model, stages, lines = graph.model, graph.stages, []
    arrows = {"transitions": "+-->", "emissions": "seen as", "births": "bears"}
    keys = {table: graph.keys_of(table) for table in arrows}
    for _, run in groupby(
        range(len(stages)), lambda k: (stages.declared[k][0], [each.get(k) for each in keys.values()])
    ):
        first, *rest = run
        name, stage = stages.declared[first]
        facts = {"survives with": stage.survival, "seen with": stage.sighting, "keeps her mark with": stage.keeps_mark}
        title = f"{name}[{stages.ages[first]}:{stages.ages[rest[-1]]}]" if rest else stages.names[first]
        lines.append(
            f"{title}  ({', '.join(f'{words} {value}' for words, value in facts.items() if value is not None)})"
        )
        for table, arrow in arrows.items():
            branches = getattr(model, table).get(keys[table].get(first), {})
            lines += [f"  {arrow} {target}: {value}" for target, value in branches.items()]
    return lines


def outline_text(model: Model, graph: Graph, parent: Model | None = None) -> str:
    flat = graph.model
    parameters = [[name, each.kind, _setting(each), each.about] for name, each in flat.parameters.items()]
    lists = {
        "Events": {name: " ".join(filter(None, [each.code, each.about])) for name, each in flat.events.items()},
        "At first capture": flat.first_capture,
        "Initial numbers": flat.initial,
        "Immigrants": flat.immigrants,
        "Where": flat.let,
        "Traits": {name: ", ".join(levels) for name, levels in flat.traits.items()},
        "Strata": {name: ", ".join(each.levels) for name, each in flat.strata.items()},
        "Derived": {name: getattr(each, "value", each) for name, each in flat.derived.items()},
        "Penalties": {
            name: f"{each.weight} x normal on {each.on}, mean {each.mean}, sd {each.sd}"
            for name, each in flat.penalties.items()
        },
        "Options (--set)": {name: _choice(each) for name, each in model.options.items()},
        "Presets": {name: each.get("about", "") for name, each in model.presets.items()},
    }
    sections = [
        f"{model.name}: {model.about}",
        "\n".join(_life_cycle(graph)),
        text_table([each.replace("_", " ") for each in STAGE_COLUMNS], [_in_words(row) for row in stage_rows(graph)]),
        text_table(["parameter", "kind", "varies", "about"], parameters),
    ]
    sections += [
        "\n".join([title, *(f"  {key}: {value}" for key, value in items.items())])
        for title, items in lists.items()
        if items
    ]
    if parent is not None:
        changes = [f"  {change}" for change in changes_from(parent, model)] or ["  None."]
        sections.insert(1, "\n".join([f"Changes from {parent.name}", *changes]))
    return "\n\n".join(sections)


def _in_words(row: list[Any]) -> list[str]:
    return [(", ".join(cell) if isinstance(cell, list) else str(cell or "")) or "-" for cell in row]
