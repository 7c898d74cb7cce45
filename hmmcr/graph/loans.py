"""What a model has borrowed from other populations. The record is a sentence of its `about`, which stays true."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from hmmcr.graph.toml_tables import Table
from hmmcr.support.errors import listed, warn

_SENTENCE = re.compile(r" ?Takes (.+?), (fixed|as a prior), from the catalogue with fingerprint (\w+)((?:, \w+)*)\.")


class Loan(NamedTuple):
    names: tuple[str, ...]
    is_fixed: bool
    fingerprints: tuple[str, ...]
    """The donor's catalogue, then any that the donor had borrowed from."""

    def __str__(self) -> str:
        how = "fixed" if self.is_fixed else "as a prior"
        return (
            f"Takes {', '.join(self.names)}, {how}, from the catalogue with fingerprint {', '.join(self.fingerprints)}."
        )


def loans_in(about: str) -> list[Loan]:
    return [
        Loan(tuple(names.split(", ")), how == "fixed", (donor, *further.split(", ")[1:]))
        for names, how, donor, further in _SENTENCE.findall(about)
    ]


def parameter_of(name: str) -> str:
    """Of a name such as S, phi[A] or sd(p|stage)."""
    return name[3:-1].partition("|")[0] if name.startswith("sd(") else name.partition("[")[0]


def with_loans_checked(before: Table, after: Table) -> Table:
    """The changed model, claiming just those of its earlier loans that it still holds."""
    loans, about = loans_in(before.get("about", "")), after.get("about", "")
    if not loans or not isinstance(about, str):
        return after
    sentences = [_SENTENCE.sub("", about), *(str(loan) for loan in loans_in(about) if loan not in loans)]
    for loan in loans:
        kept = tuple(name for name in loan.names if _is_kept(name, loan.is_fixed, before, after))
        if lost := [name for name in loan.names if name not in kept]:
            remedy = " To let it vary around a borrowed value, borrow it as a prior." if loan.is_fixed else ""
            warn(f"The borrowed {listed(lost)} is no longer used, since the model now sets it another way.{remedy}")
        if kept:
            sentences.append(str(loan._replace(names=kept)))
    return after | {"about": " ".join(sentences).strip()}


def _is_kept(name: str, is_fixed: bool, before: Table, after: Table) -> bool:
    old, new = (_entry(_entry(table, "parameters"), parameter_of(name)) for table in (before, after))
    if not is_fixed:
        penalty = f"borrowed {name}"
        is_removed = penalty in _entry(before, "penalties") and penalty not in _entry(after, "penalties")
        return not is_removed and not isinstance(new.get("fixed"), int | float)
    key = "sd" if name.startswith("sd(") else "fixed"
    was, now = (_entry(each, key) or {"": each.get(key)} for each in (old, new))
    return bool(was.items() <= now.items())


def _entry(table: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return found if isinstance(found := table.get(key), Mapping) else {}
