"""`gof`: tests of transience, trap dependence and memory, which need only the catalogue."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import xarray as xr

from hmmcr.checking.contingency import data_notes, table_sums
from hmmcr.checking.contingency.animal_groups import grouping_columns, split
from hmmcr.checking.contingency.findings import Finding, findings_from
from hmmcr.checking.contingency.occasion_tables import ALL, SIGHTING_TESTS, STATE_TESTS, TRANSIENCE
from hmmcr.checking.contingency.table_sums import OVERALL
from hmmcr.data.catalogue import SIGHTED, Catalogue
from hmmcr.data.reading import read
from hmmcr.estimates.result_tables import Rows, Shown, as_rows
from hmmcr.support import errors
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.spelling import keyword
from hmmcr.support.text_tables import shown, text_table

if TYPE_CHECKING:
    from hmmcr.fitting.arguments import CatalogueLike

_SUMMED = "sum of groups"
_LINE_WIDTH = 100  # of printed prose; about that of the widest table


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CatalogueTests(Shown):
    """The tests of a catalogue, as `hmmcr.gof` gives them.

    Attributes
    ----------
    tests : xarray.Dataset
        By `test`, for all animals pooled: the chi-square `statistic`, its `df` and `p_value`, and `c_hat`, which is the
        statistic over its df. 3.SR, 3G.SR and 2.CT also have the signed statistic `z` and its two-sided `z_p_value`.
        z is positive for transients, and negative for trap-happiness. A test that could not be made has 0 df.
    by_group : xarray.Dataset or None
        The same by `group` and `test`, with labels such as "sex=F". None if there are no groups.
    within_groups : xarray.Dataset or None
        The same by `test`, summed over the groups, as RELEASE and U-CARE report it. None if there are no groups.
    by_occasion : xarray.Dataset
        By `test`, `group`, `state` and `year`: each table's `statistic`, `df`, `p_value`, `z` and `method`. The group
        and the state "all" are of animals pooled.
    findings : list
        Each significant result, with its `test`, what it `suggests`, the `evidence`, its `meaning`, and the `formula`
        that would allow for it. `str` gives one as a paragraph.
    notes : list of str
        How losses on capture, missed surveys and the like were counted, and why any test was not made.
    warnings : list of str
        The warnings that were given.
    """

    tests: xr.Dataset
    by_group: xr.Dataset | None
    within_groups: xr.Dataset | None
    by_occasion: xr.Dataset
    findings: list[Finding]
    notes: list[str]
    warnings: list[str]

    @property
    def p_value(self) -> float:
        """Of the overall test, summed over the groups if there are any; NaN if no test could be made."""
        return self._overall("p_value")

    @property
    def c_hat(self) -> float:
        """The overall statistic over its degrees of freedom, summed over the groups if there are any."""
        return self._overall("c_hat")

    def _overall(self, column: str) -> float:
        table = self.tests if self.within_groups is None else self.within_groups
        return float(table[column].to_series().get(OVERALL, math.nan))

    def tables(self) -> dict[str, Rows]:
        """The tables in a form that is easy to write to files.

        Returns
        -------
        dict
            A header and a list of rows for "tests", "by_occasion" and, if there are groups, "by_group", which ends with
            their sum. "by_occasion" has only the tables that could be tested.
        """
        tables = {"tests": as_rows(self.tests)}
        if self.by_group is not None and self.within_groups is not None:
            their_sum = self.within_groups.expand_dims(group=[_SUMMED])
            tables["by_group"] = as_rows(xr.concat([self.by_group, their_sum], "group"))
        header, rows = as_rows(self.by_occasion)
        tables["by_occasion"] = header, [row for row in rows if row[header.index("df")]]
        return tables

    def summary(self) -> dict[str, Any]:
        """The whole result in plain Python values, as the command's JSON has it.

        Returns
        -------
        dict
            `tests` and `within_groups` by test; `by_group` by group and then test; `by_occasion` and `findings` as
            lists; `c_hat`, `notes` and `warnings`. Without groups, `within_groups` and `by_group` are empty.
        """
        by_group = {}
        if self.by_group is not None:
            for group in self.by_group["group"].values.tolist():
                by_group[group] = _by_test(self.by_group.sel(group=group))
        header, rows = self.tables()["by_occasion"]
        keys = ("test", "suggests", "evidence", "meaning", "formula")
        return {
            "tests": _by_test(self.tests),
            "within_groups": {} if self.within_groups is None else _by_test(self.within_groups),
            "by_group": by_group,
            "by_occasion": [dict(zip(header, row, strict=True)) for row in rows],
            "c_hat": self.c_hat,
            "findings": [{key: getattr(finding, key) for key in keys} for finding in self.findings],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _verdict(self) -> str:
        if math.isnan(self.p_value):
            return "No overall test could be made."
        model = "the Cormack-Jolly-Seber model with rates by occasion"
        if self.within_groups is not None:
            model += " and group"
        verdict = f"Against {model}: p = {shown(self.p_value)} and c-hat = {self.c_hat:.2f}."
        if not self.findings:
            verdict += " No test is significant at 5%."
        return verdict

    def _sections(self) -> tuple[list[str], list[Rows]]:
        tables = self.tables()
        del tables["by_occasion"]
        return [self._verdict(), *map(str, self.findings), *self.notes, *self.warnings], list(tables.values())

    def __repr__(self) -> str:
        tables = self.tables()
        blocks = [self._verdict()]
        if "by_group" in tables:
            blocks.append("All animals pooled\n" + text_table(*tables["tests"]))
            blocks.append("By group\n" + text_table(*tables["by_group"]))
        else:
            blocks.append(text_table(*tables["tests"]))
        for finding in self.findings:
            # The formula keeps a line of its own, so that it can be copied.
            blocks.append(f"{_wrapped(finding.explanation)}\n{finding.remedy}".rstrip())
        if self.notes:
            blocks.append("\n".join(_wrapped(note) for note in self.notes))
        return "\n\n".join(blocks)


def _wrapped(text: str) -> str:
    return textwrap.fill(shown(text), _LINE_WIDTH, break_on_hyphens=False, break_long_words=False)


def _by_test(table: xr.Dataset) -> dict[str, dict[str, Any]]:
    (_, *columns), rows = as_rows(table)
    return {test: dict(zip(columns, values, strict=True)) for test, *values in rows}


def gof(
    catalogue: "CatalogueLike", *, by: str | Sequence[str] | None = None, unknown: str | Sequence[str] = ()
) -> CatalogueTests:
    """Test a catalogue for transients, trap dependence and memory, as RELEASE and U-CARE do. No model is fitted.

    Tests 3.SR, 3.Sm, 2.CT and 2.CL add up to the overall test of the Cormack-Jolly-Seber model with survival and
    sighting by occasion. Where the catalogue has several codes, 3G.SR and WBWA take them as states. The tests assume
    that every living animal can be seen: for a life cycle with hidden stages, use `check`.

    Parameters
    ----------
    catalogue : Catalogue, path or DataFrame
        It needs at least three surveyed occasions, and five for every test.
    by : str or list of str, optional
        Columns whose groups are also tested one by one, and then summed. The default is ``"group"`` if there is such a
        column, as there is for an ``.inp`` file with groups. ``[]`` gives no groups.
    unknown : str or list of str, optional
        Codes that mean 'seen, state unknown'.

    Returns
    -------
    CatalogueTests
        With `p_value`, `c_hat`, `findings`, and the tables `tests`, `by_group`, `within_groups` and `by_occasion`.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> result = hmmcr.gof(catalogue)
    >>> print(f"p = {result.p_value:.2f}, c-hat = {result.c_hat:.2f}")
    p = 0.23, c-hat = 1.19
    >>> result.tests["df"].to_series().to_dict()
    {'3.SR': 6, '3.Sm': 9, '2.CT': 5, '2.CL': 4, 'overall': 24}
    """
    if not isinstance(catalogue, Catalogue):
        catalogue = read(catalogue)
    result = tests_of(catalogue, grouping_columns(catalogue, by), _unknown_codes(catalogue, unknown))
    for message in result.warnings:
        warn(message)
    return result


def _unknown_codes(catalogue: Catalogue, unknown: str | Sequence[str]) -> list[str]:
    """The caller's codes, and that of a row with no event where other rows have one."""
    sighting_codes = catalogue.codes[1:]
    given = [str(code) for code in unknown] if isinstance(unknown, list | tuple) else [str(unknown)]
    for code in given:
        if code not in sighting_codes:
            raise errors.unknown(f"{catalogue.source}: {keyword('unknown')}", "code", code, sighting_codes)
    if len(sighting_codes) > 1:
        given.append(SIGHTED)
    return [code for code in sighting_codes if code in given]


def tests_of(
    catalogue: Catalogue, columns: Sequence[str], unknown_codes: Sequence[str], only: Sequence[str] | None = None
) -> CatalogueTests:
    """The tests that the catalogue allows or, with `only`, those of them that are named. No warning is given."""
    surveys = int(catalogue.surveyed.sum())
    least = data_notes.LEAST_OCCASIONS[TRANSIENCE]
    if surveys < least:
        raise HmmcrError(
            f"{catalogue.source}: the tests need at least {least} surveyed occasions, so that an animal has a past and "
            f"a future. This catalogue has {surveys}."
        )
    states = [code for code in catalogue.codes[1:] if code not in unknown_codes]
    names = [*SIGHTING_TESTS, OVERALL]
    if len(states) > 1:
        names += STATE_TESTS
    if only is not None:
        names = [name for name in names if name in only]
    if not set(names) & set(STATE_TESTS):
        states = []

    groups = split(catalogue, columns)
    pooled = table_sums.components_of(catalogue, names, states, ALL)
    grouped = []
    for label, group in groups.items():
        grouped += table_sums.components_of(group, names, states, label)

    tests = table_sums.by_test(pooled, names)
    within_groups = table_sums.by_test(grouped, names) if groups else None
    by_group = table_sums.by_group(grouped, names, list(groups)) if groups else None
    notes = data_notes.notes_on_catalogue(catalogue)
    notes += data_notes.notes_on_states(states, unknown_codes, names)
    notes += data_notes.notes_on_tables(pooled, names, surveys)
    warnings = data_notes.doubts_on_catalogue(catalogue, columns, states)
    warnings += data_notes.doubts_on_tables(grouped if groups else pooled, bool(groups))
    return CatalogueTests(
        tests=tests,
        by_group=by_group,
        within_groups=within_groups,
        by_occasion=table_sums.by_occasion(pooled + grouped, names, list(groups), states, catalogue.years.tolist()),
        findings=findings_from(tests, within_groups, by_group, float(catalogue.intervals.max())),
        notes=notes,
        warnings=warnings,
    )
