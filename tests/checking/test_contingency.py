"""`gof` against tables counted from history strings, tables pooled by hand, scipy, and R2ucare's figures."""

import csv
import itertools
import math
import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hmmcr
from hmmcr.checking.contingency.independence_test import independence, pool_from_ends, pool_smallest
from hmmcr.support.errors import collecting_warnings
from tests.helpers import REAL, ROOT, needs_real_data, run


def catalogue_of(frequencies, **options):
    return hmmcr.read(pd.DataFrame({"ch": list(frequencies), "freq": list(frequencies.values())}), **options)


def every_history(symbols, occasions, seed=0):
    """With counts large enough that no table is pooled."""
    rng = np.random.default_rng(seed)
    histories = ["".join(each) for each in itertools.product(symbols, repeat=occasions)]
    return {history: int(rng.integers(20, 60)) for history in histories[1:]}


def cell_of(test, history, t, state):
    """The row and column of a history at occasion t, as the definitions read; None if it is not in the table."""
    past, now, future = history[:t].replace("0", ""), history[t], history[t + 1 :]
    returns = future.replace("0", "")
    wait = len(future) - len(future.lstrip("0"))
    seen = now != "0"
    alive = (seen or past) and returns
    return {
        "3.SR": (bool(past), bool(returns)) if seen else None,
        "3.Sm": (bool(past), wait) if seen and returns else None,
        "2.CT": (seen, wait > 0) if alive else None,
        "2.CL": (seen, wait) if alive and wait else None,
        "3G.SR": (bool(past), bool(returns)) if now == state else None,
        "WBWA": (past[-1], returns[0])
        if now == state and past and returns and "U" not in past[-1] + returns[0]
        else None,
    }[test]


def by_scipy(frequencies, test, states=(None,)):
    statistic = df = 0
    for t, state in itertools.product(range(len(next(iter(frequencies)))), states):
        cells = [(*cell, n) for history, n in frequencies.items() if (cell := cell_of(test, history, t, state))]
        if cells:
            table = pd.DataFrame(cells).groupby([0, 1]).sum().unstack(fill_value=0)
            result = stats.chi2_contingency(table, correction=False)
            statistic, df = statistic + result.statistic, df + result.dof
    return statistic, df


def figures(table, test):
    return table["statistic"].sel(test=test).item(), table["df"].sel(test=test).item()


def test_every_test_agrees_with_tables_counted_from_the_histories():
    frequencies = every_history("0ABU", 5)
    tests = hmmcr.gof(catalogue_of(frequencies), unknown="U").tests
    parts = {test: by_scipy(frequencies, test) for test in ("3.SR", "3.Sm", "2.CT", "2.CL")}
    parts["overall"] = tuple(np.sum(list(parts.values()), axis=0))
    parts |= {test: by_scipy(frequencies, test, "AB") for test in ("3G.SR", "WBWA")}
    for test, (statistic, df) in parts.items():
        assert df > 0
        assert figures(tests, test) == pytest.approx((statistic, df))
        assert tests["p_value"].sel(test=test) == pytest.approx(stats.chi2.sf(statistic, df))


# At the second occasion 30 of 40 old animals are seen again, and 20 of 60 new ones.
THREE_OCCASIONS = {"111": 30, "110": 10, "011": 20, "010": 40}
ITS_STATISTIC = 100 * (30 * 40 - 10 * 20) ** 2 / (40 * 60 * 50 * 50)


def test_a_table_worked_by_hand():
    result = hmmcr.gof(catalogue_of(THREE_OCCASIONS))
    assert figures(result.tests, "3.SR") == pytest.approx((ITS_STATISTIC, 1))
    assert result.tests["z"].sel(test="3.SR") == pytest.approx(math.sqrt(ITS_STATISTIC))
    assert result.c_hat == pytest.approx(ITS_STATISTIC)
    assert result.findings[0].formula == "phi ~ I(since_marking > 0)"
    assert "2.CL was not made: it needs 5 surveyed occasions." in result.notes
    assert np.isnan(result.tests["p_value"].sel(test="2.CL"))


def test_an_animal_lost_on_capture_is_seen_but_not_released():
    rows = {"ch": ["111", "111", "110", "011", "010", "010"], "freq": [25, -5, 10, 20, 40, -99]}
    result = hmmcr.gof(hmmcr.read(pd.DataFrame(rows)))
    assert figures(result.tests, "3.SR") == pytest.approx((ITS_STATISTIC, 1))
    assert "lost on capture (104)" in result.notes[0]


def test_an_occasion_without_a_survey_is_passed_over():
    frequencies = every_history("01", 5)
    with_gap = {f"{history[:2]}0{history[2:]}": n for history, n in frequencies.items()}
    result = hmmcr.gof(catalogue_of(with_gap, no_survey=[3]))
    assert result.tests.equals(hmmcr.gof(catalogue_of(frequencies)).tests)


def test_animals_with_a_dot_ahead_are_compared_only_with_each_other():
    # Alike in their returns. But most of the new animals had one chance less, which would look like transience.
    always = {"1110": 80, "1100": 20, "0110": 8, "0100": 2}
    dotted = {"111.": 5, "110.": 5, "011.": 50, "010.": 50}
    result = hmmcr.gof(catalogue_of(always | dotted))
    second = result.by_occasion.sel(test="3.SR", group="all", state="all", year=2)
    assert (second["statistic"].item(), second["df"].item()) == pytest.approx((0, 2))


def test_an_animal_that_was_not_looked_for_was_not_missed():
    frequencies = every_history("01", 4)
    before = hmmcr.gof(catalogue_of(frequencies)).tests
    after = hmmcr.gof(catalogue_of(frequencies | {"1.10": 500})).tests
    assert figures(after, "2.CT") == figures(before, "2.CT")


@pytest.mark.parametrize(
    ("pool", "counts", "pooled"),
    [
        # The last column is folded first, and then the smaller end, which is now the first.
        (pool_from_ends, [[1, 9, 9, 1], [0, 9, 9, 1]], [[10, 10], [9, 10]]),
        # The ends tie at 2 after one fold, so the last is folded again; then the first.
        (pool_from_ends, [[1, 9, 8, 1, 0], [1, 9, 8, 0, 1]], [[10, 9], [10, 9]]),
        # An empty last column uses up the first fold.
        (pool_from_ends, [[2, 8, 4, 0], [0, 0, 1, 0]], [[10, 4], [0, 1]]),
        # The third row has the lower mean, and joins the smaller of the other two.
        (pool_smallest, [[20, 20, 20], [10, 10, 10], [1, 0, 1]], [[20, 20, 20], [11, 10, 11]]),
        (pool_smallest, [[20, 10, 1], [20, 10, 0], [20, 10, 1]], [[20, 11], [20, 10], [20, 11]]),
        # Two rows are never merged.
        (pool_smallest, [[30, 20, 10], [1, 1, 0]], [[30, 30], [1, 1]]),
    ],
)
def test_tables_pooled_by_hand(pool, counts, pooled):
    assert pool(np.array(counts, float)).tolist() == pooled


def test_a_sparse_table_has_fishers_p():
    result = independence(np.array([[3.0, 0], [0, 3]]), pool_from_ends)
    assert stats.chi2.sf(result.statistic, 1) == pytest.approx(2 / math.comb(6, 3))
    assert math.isfinite(independence(np.array([[1e3, 0], [0, 1e6]]), pool_from_ends).statistic)


@pytest.mark.parametrize(("at_once", "suggests", "sign"), [(90, "trap-happiness", -1), (10, "trap-shyness", 1)])
def test_the_direction_of_trap_dependence(at_once, suggests, sign):
    result = hmmcr.gof(catalogue_of({"1010": 50, "1001": 50, "0110": at_once, "0101": 100 - at_once}))
    assert np.sign(result.tests["z"].sel(test="2.CT")) == sign
    assert (result.findings[0].suggests, result.findings[0].formula) == (suggests, "p ~ seen_last")


@pytest.fixture
def two_groups(tmp_path):
    """Neither group has transients. The new animals are mostly of the group that survives less."""
    path = tmp_path / "birds.inp"
    path.write_text("/* 2 groups */\n111 80 2;\n110 20 8;\n011 8 20;\n010 2 80;\n")
    return path


def test_an_inp_files_groups_are_tested_apart_and_pooled(two_groups, tmp_path):
    result = run("gof", two_groups, "--groups", "male,female", "--out", tmp_path / "tables", "--json").json
    assert result["tests"]["3.SR"]["statistic"] == pytest.approx(220 * (82**2 - 28**2) ** 2 / 110**4)
    assert list(result["by_group"]) == ["group=female", "group=male"]
    within = result["within_groups"]["3.SR"]
    assert (within["statistic"], within["df"], result["c_hat"]) == pytest.approx((0, 2, 0))
    assert "only with the groups pooled" in result["findings"][0]["evidence"]
    assert result["tests"]["2.CT"]["p_value"] is None
    saved = list(csv.DictReader((tmp_path / "tables" / "by_occasion.csv").read_text("utf-8-sig").splitlines()))
    assert [row["group"] for row in saved] == ["all", "group=female", "group=male"]
    assert hmmcr.gof(two_groups, by=[]).within_groups is None


def test_the_printed_formula_is_spelt_for_its_caller(two_groups):
    printed = run("gof", two_groups, "--by-occasion").out
    assert "--formula 'phi ~ I(since_marking > 0)'" in printed
    assert "Pearson" in printed
    assert 'formulas={"phi": "I(since_marking > 0)"}' in repr(hmmcr.gof(two_groups))


def test_the_command_does_not_load_the_engine(two_groups):
    code = "import sys, hmmcr.cli; sys.exit(hmmcr.cli.main(sys.argv[1:]) or 'numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, "gof", two_groups], cwd=ROOT).returncode == 0


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(hmmcr.HmmcrError, match=r"at least 3 surveyed occasions.* has 2"):
        hmmcr.gof(catalogue_of({"101": 5, "100": 5}, no_survey=[2]))
    catalogue = catalogue_of(every_history("01", 4))
    catalogue = attrs.evolve(catalogue, covariates={"mass": np.arange(15.0), "size": np.ones((15, 4))})
    refusals = {"mass": "is a measurement", "size": "changes with time", "mas": "Did you mean 'mass'"}
    for column, words in refusals.items():
        with pytest.raises(hmmcr.HmmcrError, match=words):
            hmmcr.gof(catalogue, by=column)
    with pytest.raises(hmmcr.HmmcrError, match="unknown code 'U'"):
        hmmcr.gof(catalogue, unknown="U")


def test_what_may_mislead_is_warned_of():
    sexed = hmmcr.read(pd.DataFrame({"ch": ["111", "010", "011"], "sex": ["F", "", "M"]}))
    cases = [
        (catalogue_of({"100": 5, "010": 5, "001": 5}), None, "No test could be made"),
        (catalogue_of({"111": 3, "010": 3}), None, "sparse"),
        (catalogue_of(every_history("0AU", 3)), None, "unknown='U'"),
        (sexed, "sex", "Animals with no sex (1)"),
    ]
    for catalogue, by, words in cases:
        with collecting_warnings() as messages:
            result = hmmcr.gof(catalogue, by=by)
        assert words in messages[0]
        assert result.warnings == messages


@needs_real_data
@pytest.mark.parametrize(
    ("file", "wanted"),
    [
        ("dipper.inp", {"3.SR": (1.772, 5), "3.Sm": (2.873, 3), "2.CT": (9.463, 4), "2.CL": (0, 0)}),
        ("wolf.inp", {"3.SR": (65.413, 29), "3.Sm": (22.975, 25), "2.CT": (64.45, 31), "2.CL": (27.887, 30)}),
        ("geese.inp", {"3G.SR": (117.753, 12), "WBWA": (472.855, 20)}),
    ],
)
def test_the_figures_of_r2ucare(file, wanted):
    tests = hmmcr.gof(REAL / file).tests
    for test, statistic_and_df in wanted.items():
        assert figures(tests, test) == pytest.approx(statistic_and_df, abs=0.01)
