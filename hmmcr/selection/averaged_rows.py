"""Which rows a table of model averages has, and how they are printed.

It has every row of every model. Where one model has `phi[F]` and another `phi[2003]`, neither row has a value in the
other model, so the table also has `phi[F,2003]`, which both can predict.
"""

from collections import defaultdict
from typing import NamedTuple

from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.graph.identities import Identity
from hmmcr.support.errors import warn


class RowsToAverage(NamedTuple):
    """The printed name of each row, and the link of each parameter, coefficient or derived quantity."""

    names: dict[Identity, str]
    links: dict[str, str]


def rows_to_average(fits: list[Fit]) -> RowsToAverage:
    """Every model's rows, then the rows that cross them. The best model with a row gives its name and its link."""
    names: dict[Identity, str] = {}
    links: dict[str, str] = {}
    finest_by_model: dict[str, list[list[Identity]]] = defaultdict(list)
    for fit in fits:
        for name, quantity in uncertainty_of(fit).lookup.rows.items():
            identity = quantity.identity
            is_coefficient = ":" in identity.name
            if is_coefficient and identity.name in links:
                continue  # a coefficient keeps the meaning that it has in the best model with it
            names.setdefault(identity, name)
            links.setdefault(identity.name, quantity.link)
        for parameter, rows in _finest_rows(fit).items():
            finest_by_model[parameter].append(rows)

    for parameter, rows_by_model in finest_by_model.items():
        for identity in _crossed(parameter, rows_by_model):
            names.setdefault(identity, _printed(identity))
    return RowsToAverage(names, links)


def _finest_rows(fit: Fit) -> dict[str, list[Identity]]:
    """Each parameter's rows with the most dimensions: `phi[2003]` and its like, where there is also a plain `phi`."""
    by_parameter: dict[str, list[Identity]] = defaultdict(list)
    for quantity in uncertainty_of(fit).lookup.rows.values():
        if quantity.identity.name in fit.model.parameters:
            by_parameter[quantity.identity.name].append(quantity.identity)

    finest = {}
    for parameter, rows in by_parameter.items():
        most_dimensions = max(len(row.at) for row in rows)
        finest[parameter] = [row for row in rows if len(row.at) == most_dimensions]
    return finest


# Rows for one parameter. They multiply with each model's dimensions; nobody reads more, and `predict` gives any one.
MOST_CROSSED_ROWS = 2000


def _crossed(parameter: str, rows_by_model: list[list[Identity]]) -> list[Identity]:
    """The rows by all the dimensions that any model gives a parameter, so that every model has a value for each."""
    crossed = rows_by_model[0]
    for rows in rows_by_model[1:]:
        crossed = _joined(crossed, rows)
        if len(crossed) > MOST_CROSSED_ROWS:
            warn(f"The models give {parameter} too many combinations to list. Use predict for its average over all.")
            return []
    return crossed


def _joined(left: list[Identity], right: list[Identity]) -> list[Identity]:
    """Each pair of rows that agree in the dimensions that both lists have, merged into one row."""
    if not left:
        return []
    common = left[0].at.keys() & right[0].at.keys()
    partners = defaultdict(list)
    for row in right:
        partners[row.only(common)].append(row)

    joined = []
    for row in left:
        for partner in partners[row.only(common)]:
            joined.append(row.with_levels(partner.at))
    return joined


def _printed(identity: Identity) -> str:
    """As a fit would print it: stage before to, the year last, and other numbers with their variables."""
    position = {"stage": -2, "to": -1, "year": 1}
    parts = []
    for dimension in sorted(identity.at, key=lambda dimension: position.get(dimension, 0)):
        spelt_out = identity.only({dimension}).spelt_out()  # such as phi[mass=30]
        part = spelt_out.removeprefix(f"{identity.name}[").removesuffix("]")
        if dimension == "year" or isinstance(identity.at[dimension], str):
            _, _, part = part.partition("=")
        parts.append(part)
    if not parts:
        return identity.name
    return f"{identity.name}[{','.join(parts)}]"
