"""Which of the tests of `gof` a report shows, and what it says of them."""

import html

import attrs
import numpy as np
import pytest

import hmmcr
from hmmcr.report.standard_tests import standard_tests


@pytest.fixture(scope="module")
def with_transients():
    """Each animal has a twin that is seen only once."""
    residents = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2006), seed=1)
    once = np.where(np.arange(residents.occasions) == residents.first[:, None], residents.events, 0)
    return hmmcr.Catalogue(
        ids=np.arange(2 * len(once)).astype(str),
        years=residents.years,
        events=np.concatenate([residents.events, once]),
        codes=residents.codes,
        counts=np.tile(residents.counts, 2),
    )


def test_the_page_warns_of_transients_until_its_own_formula_is_used(with_transients, tmp_path):
    hmmcr.write_report(hmmcr.fit("cjs", with_transients, formulas={"phi": "trend"}, starts=1), tmp_path / "a.html")
    page = html.unescape((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert "fails some of the standard tests (3.SR)" in page
    assert "gof_by_occasion.csv" in page
    assert "phi ~ trend + I(since_marking > 0)." in page

    mended = hmmcr.fit("cjs", with_transients, formulas={"phi": "trend + I(since_marking > 0)"}, starts=1)
    assert standard_tests(mended).doubts == []


def test_a_model_with_hidden_stages_is_not_told_of_trap_dependence(whales):
    assert "trap-shyness" in [finding.suggests for finding in hmmcr.gof(whales.catalogue).findings]
    standard = standard_tests(whales)
    assert (standard.tables, standard.doubts) == ({}, [])
    assert "do not apply" in standard.paragraphs[0]


def test_a_multievent_fit_has_only_the_tests_by_state(with_transients):
    codes = np.random.default_rng(0).integers(1, 4, with_transients.events.shape, np.int8)
    catalogue = attrs.evolve(with_transients, events=with_transients.events * codes, codes=("0", "A", "B", "U"))
    _, rows = standard_tests(hmmcr.fit("multievent", catalogue, starts=1)).tables["tests"]
    wanted = hmmcr.gof(catalogue, unknown="U").tests["statistic"]
    assert {test: statistic for test, statistic, *_ in rows} == {
        test: pytest.approx(wanted.sel(test=test).item()) for test in ("3G.SR", "WBWA")
    }


def test_too_few_occasions_do_not_stop_a_report():
    catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2002), seed=1)
    standard = standard_tests(hmmcr.fit("cjs", catalogue, fixed={"p": 0.6}, starts=1))
    assert "at least 3 surveyed occasions" in standard.paragraphs[0]
