"""What a model has borrowed from other populations.

The record of a loan is a sentence of the model's `about`, so it travels with every file and fit. When the model is
changed, the sentence is rewritten so that it stays true.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from hmmcr.support.errors import listed, warn
from hmmcr.support.toml_tables import Table

_SENTENCE = re.compile(
    r" ?Takes (?P<names>.+?), (?P<how>fixed|as a prior), "
    r"from the catalogue with fingerprint (?P<fingerprints>\w+(?:, \w+)*)\."
)


class Loan(NamedTuple):
    """Values taken from the fit of another catalogue, either as fixed or as a prior. As text it is its sentence."""

    names: tuple[str, ...]
    is_fixed: bool
    fingerprints: tuple[str, ...]
    """The donor's catalogue, then any that the donor had borrowed from."""

    def __str__(self) -> str:
        names = ", ".join(self.names)
        how = "fixed" if self.is_fixed else "as a prior"
        fingerprints = ", ".join(self.fingerprints)
        return f"Takes {names}, {how}, from the catalogue with fingerprint {fingerprints}."


def loans_in(about: str) -> list[Loan]:
    """The loans that a model's `about` records."""
    loans = []
    for sentence in _SENTENCE.finditer(about):
        names = tuple(sentence["names"].split(", "))
        fingerprints = tuple(sentence["fingerprints"].split(", "))
        loans.append(Loan(names, is_fixed=sentence["how"] == "fixed", fingerprints=fingerprints))
    return loans


def parameter_of(name: str) -> str:
    """The parameter in a name such as S, phi[A] or sd(p|stage)."""
    if name.startswith("sd("):
        inside_brackets = name.removeprefix("sd(")[:-1]
        parameter, _, _ = inside_brackets.partition("|")
    else:
        parameter, _, _ = name.partition("[")
    return parameter


def with_loans_checked(before: Table, after: Table) -> Table:
    """The changed model, claiming just those of its earlier loans that it still holds. Each loss is warned of."""
    earlier_loans = loans_in(before.get("about", ""))
    about = after.get("about", "")
    if not earlier_loans or not isinstance(about, str):
        return after

    description = _SENTENCE.sub("", about)
    new_loans = [loan for loan in loans_in(about) if loan not in earlier_loans]
    sentences = [description, *map(str, new_loans)]
    for loan in earlier_loans:
        still_holds = _is_still_fixed if loan.is_fixed else _is_still_a_prior
        kept = tuple(name for name in loan.names if still_holds(name, before, after))
        lost = [name for name in loan.names if name not in kept]
        if lost:
            remedy = " To let it vary around a borrowed value, borrow it as a prior." if loan.is_fixed else ""
            warn(f"The borrowed {listed(lost)} is no longer used, since the model now sets it another way.{remedy}")
        if kept:
            sentences.append(str(loan._replace(names=kept)))
    return after | {"about": " ".join(sentences).strip()}


def _is_still_a_prior(name: str, before: Table, after: Table) -> bool:
    """A prior is lost with its penalty, and has no effect on a parameter that is fixed."""
    penalty = f"borrowed {name}"
    is_removed = penalty in _subtable(before, "penalties") and penalty not in _subtable(after, "penalties")
    is_now_fixed = isinstance(_parameter_table(after, name).get("fixed"), int | float)
    return not is_removed and not is_now_fixed


def _is_still_fixed(name: str, before: Table, after: Table) -> bool:
    """Whether all that the parameter was fixed at, it still is. More may have been fixed besides."""
    return _fixed_values(before, name).items() <= _fixed_values(after, name).items()


def _fixed_values(model: Table, name: str) -> Mapping[str, Any]:
    """A parameter's fixed spreads or values, by label. One value for the whole of it has the empty label."""
    parameter = _parameter_table(model, name)
    key = "sd" if name.startswith("sd(") else "fixed"
    by_label = _subtable(parameter, key)
    return by_label if by_label else {"": parameter.get(key)}


def _parameter_table(model: Table, name: str) -> Mapping[str, Any]:
    return _subtable(_subtable(model, "parameters"), parameter_of(name))


def _subtable(table: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """The table under a key, or an empty one. The model is not yet checked, so anything may stand there."""
    entry = table.get(key)
    return entry if isinstance(entry, Mapping) else {}
