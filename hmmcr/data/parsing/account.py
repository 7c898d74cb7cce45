"""One line that says how a source was read: which columns gave what, and what was ignored or left out."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import attrs

from hmmcr.data.parsing.text_columns import Column
from hmmcr.support.errors import listed


@attrs.define
class Account:
    """Each part is a few words."""

    used: list[str] = attrs.Factory(list)
    ignored: list[str] = attrs.Factory(list)
    left_out: list[str] = attrs.Factory(list)

    def __str__(self) -> str:
        parts = list(self.used)
        if self.ignored:
            parts.append(f"ignored {', '.join(self.ignored)}")
        if self.left_out:
            parts.append(f"left out {', '.join(self.left_out)}")
        return "; ".join(parts)


_current: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def keeping_account() -> Iterator[Account]:
    """The account to which the readers add, until the block ends."""
    kept = Account()
    token = _current.set(kept)
    try:
        yield kept
    finally:
        _current.reset(token)


def account() -> Account:
    """That of the catalogue being read. For any other table, one that nobody keeps."""
    return _current.get() or Account()


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


MOST_NAMES = 8  # so that the account stays about one line


def note_other_columns(roles: Mapping[str, Column], covariates: Sequence[Column]) -> None:
    """Those that every layout can have."""
    meanings = {"freq": "numbers of animals", "removed": "losses on capture", "sex": "sex", "mother": "mothers"}
    for role, meaning in meanings.items():
        if role in roles and any(roles[role].levels):  # a blank column gives nothing
            account().used.append(f"{meaning} from {roles[role].name}")
    names = [column.name for column in covariates if column.name]
    if names:
        account().used.append(f"covariates {listed(names, MOST_NAMES)}")
    unnamed = sum(not column.name and any(column.levels) for column in covariates)
    if unnamed:
        account().ignored.append(f"{counted(unnamed, 'column')} with no name")
