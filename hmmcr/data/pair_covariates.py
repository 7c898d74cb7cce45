"""Covariates that belong to a pair of states, such as the distance between two sites."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hmmcr.data.parsing.cell_values import is_missing, level_numbers, refuse_first
from hmmcr.data.parsing.column_names import covariate_name
from hmmcr.data.parsing.delimited import read_delimited
from hmmcr.data.read_options import Options
from hmmcr.data.reading import load
from hmmcr.support.errors import HmmcrError, listed


def read_between(source: Any) -> Mapping[str, Mapping[Any, float]]:
    """The values of each covariate by pair.

    `source` is {name: {pair: value}}, or a file or DataFrame with the columns `from`, `to` and each covariate.
    """
    if source is None or isinstance(source, Mapping):
        return source or {}
    loaded = load(source, Options())
    table = read_delimited(loaded, os.fspath(source), {}) if isinstance(loaded, str) else loaded
    names = [covariate_name(column.name) for column in table.columns]
    folded = [name.casefold() for name in names]
    others = [k for k, name in enumerate(folded) if name not in ("", "from", "to")]
    if folded.count("from") != 1 or folded.count("to") != 1 or not others:
        found = listed(column.name[:40] for column in table.columns)
        raise HmmcrError(f"{table.source}: needs the columns from and to, and one for each covariate, but has {found}.")

    ends = [table.columns[folded.index(end)] for end in ("from", "to")]
    for column in ends:
        refuse_first(table, column, column.where(not level.strip() for level in column.levels), "names no state.")
    states = [np.array([level.strip() for level in column.levels])[column.index].tolist() for column in ends]
    pairs = list(zip(*states, strict=True))
    repeated = np.ones(len(pairs), bool)
    repeated[np.unique(np.array(pairs, str).reshape(-1, 2), axis=0, return_index=True)[1]] = False
    refuse_first(table, ends[1], repeated, "ends a pair that is on an earlier row too.")

    covariates: dict[str, dict[Any, float]] = {}
    for name, column in ((names[k], table.columns[k]) for k in others):
        if name in covariates:
            raise HmmcrError(f"{table.source}: more than one column is named {name}. Rename one.")
        values = level_numbers(table, column)[column.index]
        given = ~column.where(map(is_missing, column.levels))
        if len(others) > 1 and given.any() and not re.search(r"\d", "".join(column.levels)):
            continue  # remarks
        refuse_first(table, column, given & np.isnan(values), "is not a number.")
        covariates[name] = {pairs[row]: float(values[row]) for row in np.flatnonzero(given)}
    return covariates
