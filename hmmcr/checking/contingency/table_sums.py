"""Tables tested one by one, and their statistics added up: over all, by group and by occasion."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from hmmcr.checking.contingency.independence_test import TableTest, independence, pool_from_ends, pool_smallest
from hmmcr.checking.contingency.occasion_tables import (
    ALL,
    MEMORY,
    SIGHTING_TESTS,
    TRANSIENCE,
    TRANSIENCE_BY_STATE,
    TRAP_DEPENDENCE,
    occasion_tables,
)
from hmmcr.data.catalogue import Catalogue

OVERALL = "overall"
# Their tables are 2 by 2, and so have a direction.
SIGNED_TESTS = (TRANSIENCE, TRAP_DEPENDENCE, TRANSIENCE_BY_STATE)


class Component(NamedTuple):
    """A table that could be tested, and where it is from."""

    test: str
    group: str
    state: str
    year: int
    result: TableTest


class SummedTest(NamedTuple):
    """Independent tables taken together. What cannot be had is NaN."""

    statistic: float
    df: int
    p_value: float
    c_hat: float
    z: float
    z_p_value: float


def components_of(catalogue: Catalogue, tests: Sequence[str], states: Sequence[str], group: str) -> list[Component]:
    """Test each table that one group's catalogue has for these tests."""
    components = []
    for table in occasion_tables(catalogue, states):
        if table.test not in tests:
            continue
        result = independence(table.counts, pool_smallest if table.test == MEMORY else pool_from_ends)
        if result is not None:
            components.append(Component(table.test, group, table.state, table.year, result))
    return components


def summed(components: Sequence[Component], test: str) -> SummedTest:
    """The sum of those components that belong to a test."""
    parts = SIGHTING_TESTS if test == OVERALL else (test,)
    results = [component.result for component in components if component.test in parts]
    if not results:
        return SummedTest(0.0, 0, math.nan, math.nan, math.nan, math.nan)
    statistic = sum(result.statistic for result in results)
    df = sum(result.df for result in results)
    z = math.nan
    if test in SIGNED_TESTS:
        # Each signed root is standard normal if the model holds, and a real effect pushes them all the same way.
        z = sum(result.sign * math.sqrt(result.statistic) for result in results) / math.sqrt(df)
    p_value = float(stats.chi2.sf(statistic, df))
    z_p_value = math.erfc(abs(z) / math.sqrt(2))
    return SummedTest(statistic, df, p_value, statistic / df, z, z_p_value)


def by_test(components: Sequence[Component], tests: Sequence[str]) -> xr.Dataset:
    """(test): each test's sum over these components."""
    sums = [summed(components, test) for test in tests]
    columns = {name: ("test", [getattr(each, name) for each in sums]) for name in SummedTest._fields}
    return xr.Dataset(columns, coords={"test": list(tests)})


def by_group(components: Sequence[Component], tests: Sequence[str], groups: Sequence[str]) -> xr.Dataset:
    """(group, test): each test's sum within each group."""
    tables = []
    for group in groups:
        own = [component for component in components if component.group == group]
        tables.append(by_test(own, tests).expand_dims(group=[group]))
    return xr.concat(tables, "group")


def by_occasion(
    components: Sequence[Component],
    tests: Sequence[str],
    groups: Sequence[str],
    states: Sequence[str],
    years: Sequence[int],
) -> xr.Dataset:
    """(test, group, state, year): the components themselves. Where there is no table, `df` is 0."""
    coords: dict[str, list] = {
        "test": [test for test in tests if test != OVERALL],
        "group": [ALL, *groups],
        "state": list(dict.fromkeys([ALL, *states])),
        "year": list(years),
    }
    # A place has several tables where its animals were looked for on different later occasions.
    by_place = defaultdict(list)
    for component in components:
        place = tuple(labels.index(getattr(component, name)) for name, labels in coords.items())
        by_place[place].append(component)

    shape = [len(labels) for labels in coords.values()]
    columns = {
        "statistic": np.zeros(shape),
        "df": np.zeros(shape, int),
        "p_value": np.full(shape, np.nan),
        "z": np.full(shape, np.nan),
    }
    methods = np.full(shape, "", object)
    for place, own in by_place.items():
        total = summed(own, own[0].test)
        for name, values in columns.items():
            values[place] = getattr(total, name)
        methods[place] = " and ".join(sorted({component.result.method for component in own}))
    columns["method"] = methods.astype(str)
    return xr.Dataset({name: (list(coords), values) for name, values in columns.items()}, coords=coords)
