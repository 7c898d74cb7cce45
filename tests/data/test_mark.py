import numpy as np
import pytest

from hmmcr.support.errors import HmmcrError, HmmcrWarning

pytestmark = pytest.mark.filterwarnings("error::hmmcr.support.errors.HmmcrWarning")


def test_groups_losses_comments_and_a_missing_semicolon(load, strings):
    catalogue = load("/* two lines;\n of comment */\n101 3 0 1.5; 011 0 -1\n 2,5;\n110 2 4 .", "a.inp")
    assert strings(catalogue) == ["101", "011", "110", "110"]
    assert catalogue.counts.tolist() == [3, 1, 2, 4]
    assert catalogue.removed.tolist() == [False, True, False, False]
    assert catalogue.covariates["group"].tolist() == ["1", "2", "1", "2"]
    np.testing.assert_array_equal(catalogue.covariates["cov1"], [1.5, 2.5, np.nan, np.nan])
    assert catalogue.rows.tolist() == [3, 3, 5, 5]
    assert len(set(catalogue.ids)) == 4


def test_distinct_comments_are_ids(load):
    assert load("/* 007 */ 11 1;\n10 1; /* red  tag */\n", "a.inp").ids.tolist() == ["007", "red tag"]
    assert load("/* male */ 11 1;\n/* male */ 10 1;\n", "a.inp").ids.tolist() == ["1", "2"]


def test_whole_numbers_that_could_be_either_are_refused_until_told(load):
    text = "101 2 14;\n011 3 9;\n"
    with pytest.raises(HmmcrError, match=r"group counts or covariates.*groups=N"):
        load(text, "a.inp")
    assert load(text, "a.inp", groups=["m", "f"]).covariates["group"].tolist() == ["m", "f", "m", "f"]
    assert load(text, "a.inp", groups=1).animals == 5
    assert load(text, "a.inp", covariates=["mass"]).covariates["mass"].tolist() == [14, 9]
    assert load("/* GROUPS=2 */\n" + text, "a.inp").animals == 28
    assert load("proc chmatrix occasions=3 groups=1;\n" + text + "glabel(1)=All;", "a.inp").animals == 5


def test_a_zeroed_record_does_not_turn_a_covariate_into_a_group(load):
    with pytest.raises(HmmcrError, match="groups=N"):
        load("11 1 0 95;\n10 0 1 88;\n01 0 0 90;\n", "a.inp")


def test_one_animal_a_record_means_that_the_rest_are_covariates(load):
    with pytest.warns(HmmcrWarning, match="2 were read as group counts and 1 as covariates"):
        catalogue = load("11 1 0 95;\n11 0 1 88;\n10 0 1 90;\n", "a.inp")
    assert (catalogue.animals, catalogue.covariates["cov1"].tolist()) == (3, [95, 88, 90])


def test_counts_that_rise_together_are_groups(load):
    text = "".join(f"{history:04b} {history * 3} {history * 2 + 1};\n" for history in range(1, 11))
    with pytest.warns(HmmcrWarning, match="2 were read as group counts"):
        assert load(text, "a.inp").animals == 5 * 55 + 10


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("101 1;\n011 1\n110 1;\n111 1;", "row 2.*semicolon"),
        ("101 1;\n/* open\n011 1;", "row 2.*never closed"),
        ("101 1.5;", "row 1.*whole number"),
        ("101 1;\n/* R52 */ 01 1;\n111 1;", "row 2.*2 occasions"),
        ("known fate group=1;\n1 2;\n", "not encounter histories"),
        ("/* nothing */", "no histories"),
    ],
)
def test_refusals(load, text, words):
    with pytest.raises(HmmcrError, match=words):
        load(text, "a.inp")
