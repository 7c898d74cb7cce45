"""Laying a variant over its parent, with a record of what is new and of what is still borrowed.

Both are plain tables here, and neither is checked yet. So a value of the wrong type is passed on as it is, to be named
when the result is read as a `Model`.
"""

from collections.abc import Mapping
from typing import Any

from hmmcr.graph.loans import with_loans_checked
from hmmcr.support.toml_tables import Table

# The tables whose entries name stages, and so can miss a new one.
TABLES_NAMING_STAGES = ("groups", "derived", "penalties")


def variant_of(parent: Table, changes: Mapping[str, Any], is_preset: bool = False) -> Table:
    """The parent with the changes laid over it.

    Each stage that a variant adds is marked, in `written_with`, with the entries that were written in knowledge of it.
    A preset may be older than the stages that a variant has added, so it says nothing of those.
    """
    merged = overlay(parent, changes)
    if not parent.get("stages") or not isinstance(merged.get("stages"), dict):
        return merged

    entries_written: list[str] = []
    for table in TABLES_NAMING_STAGES:
        if isinstance(changes.get(table), Mapping):
            entries_written.extend(changes[table])

    stages = dict(merged["stages"])
    for name, stage in stages.items():
        if not isinstance(stage, dict) or not isinstance(stage.get("written_with", []), list):
            continue
        is_added_here = name not in parent["stages"] and "[" not in name  # part of a ladder is no new stage
        was_added_earlier = "written_with" in stage
        if is_added_here or (was_added_earlier and not is_preset):
            entries = [*stage.get("written_with", []), *entries_written]
            stages[name] = stage | {"written_with": list(dict.fromkeys(entries))}
    return with_loans_checked(parent, merged | {"stages": stages})


def overlay(base: Table, changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> Table:
    """`base` with `changes` laid over it. Tables merge and `false` removes. `path` has the keys that led here."""
    merged = _inherited(base, changes, path)
    # Inside a preset or an option, `false` is kept: it is a default, or a removal for when that is applied.
    keeps_false = len(path) > 1 and path[0] in ("presets", "options")
    for key, change in changes.items():
        if change is False and not keeps_false:
            merged.pop(key, None)
        elif isinstance(change, Mapping):
            inner = merged[key] if isinstance(merged.get(key), dict) else {}
            merged[key] = overlay(inner, change, (*path, key))
        else:
            merged[key] = change
    return merged


def _inherited(base: Table, changes: Mapping[str, Any], path: tuple[str, ...]) -> Table:
    """What is kept of a table before the changes are laid over it."""
    match path:
        case ("transitions" | "emissions" | "first_capture", _) if "remainder" in changes.values():
            return {}  # a row with its own remainder is whole
        case ("parameters", _):
            outdated = _outdated_keys(changes)
            return {key: item for key, item in base.items() if key not in outdated}
    return dict(base)


def _outdated_keys(changes: Mapping[str, Any]) -> tuple[str, ...]:
    """The keys of a parameter that these changes drop: a new way of setting it replaces the inherited one."""
    fixed = changes.get("fixed")
    is_wholly_fixed = isinstance(fixed, int | float) and fixed is not False and "free" not in changes
    if "formula" in changes or "same_as" in changes or is_wholly_fixed:
        return ("formula", "fixed", "free", "sd", "same_as", "coefficients")
    if "fixed" in changes:
        return ("same_as",)
    return ()
