"""Laying a variant over its parent, with a record of what is new and of what is still borrowed."""

from collections.abc import Mapping
from typing import Any

from hmmcr.graph import toml_tables
from hmmcr.graph.loans import with_loans_checked
from hmmcr.graph.toml_tables import Table

NAMING_STAGES = ("groups", "derived", "penalties")


def variant_of(parent: Table, changes: Mapping[str, Any], is_preset: bool = False) -> Table:
    """Each stage that a variant adds is marked with what was written in knowledge of it. All else is inherited.

    A preset may be older than the stages that a variant has added, so it says nothing of those.
    """
    merged = toml_tables.overlay(parent, changes)
    if not parent.get("stages") or not isinstance(merged.get("stages"), dict):
        return merged

    written = [name for table in NAMING_STAGES if isinstance(changes.get(table), Mapping) for name in changes[table]]
    stages = dict(merged["stages"])
    for name, stage in stages.items():
        if not isinstance(stage, dict) or not isinstance(stage.get("written_with", []), list):
            continue  # the fault is named when the table is read
        if name not in parent["stages"] or ("written_with" in stage and not is_preset):
            stages[name] = stage | {"written_with": list(dict.fromkeys([*stage.get("written_with", []), *written]))}
    return with_loans_checked(parent, merged | {"stages": stages})
