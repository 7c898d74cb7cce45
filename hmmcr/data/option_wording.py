"""How messages name the options of `read`: as flags on the command line, and as keywords in Python.

A function such as `fit` takes a path but none of these options. So advice to a Python caller shows the call to `read`.
"""

from hmmcr.support.spelling import in_callers_words, keyword


def option_name(name: str, *, flag: str | None = None) -> str:
    """An option's bare name, to head a message about its value."""
    return in_callers_words(command=keyword(name, flag=flag), python=name)


def years_option(first: int, last: int) -> str:
    """The years as the caller gave them."""
    return in_callers_words(command=f"--years {first}:{last}", python=f"years=({first}, {last})")


def advice(*, command: str, python: str) -> str:
    """What to type: the flags in `command`, or a call to `read` with the keywords in `python`."""
    return in_callers_words(command=command, python=f"hmmcr.read(..., {python})")


def option_advice(name: str, value: str | int) -> str:
    """What to type for an option whose value is the same in both spellings."""
    return advice(command=keyword(name, value), python=keyword(name, value))


def column_advice(**columns: str | int | None) -> str:
    """What to type to give each role a column. None says that no column has the role."""
    flags = [keyword("column", f"{role}={name or ''}") for role, name in columns.items()]
    return advice(command=" ".join(flags), python=f"columns={columns!r}")


def occasions_advice() -> str:
    """What to type to choose the columns that are occasions."""
    return column_advice(occasions="FIRST:LAST")


def groups_advice() -> str:
    """What to type to say how many columns hold counts."""
    return advice(command="--groups N", python="groups=N")
