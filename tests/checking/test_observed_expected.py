"""Exact expectations against closed forms and against animals simulated one by one."""

import json

import attrs
import numpy as np
import pytest

import hmmcr
from hmmcr.checking.expected_passages import Expectation
from hmmcr.checking.observed_expected import event_intervals, least_probable, yearly_counts
from hmmcr.checking.resightings import observed_passages
from hmmcr.fitting.fitted_model import uncertainty_of
from hmmcr.graph.changes import at_values
from hmmcr.likelihood.binding import Binding
from hmmcr.simulation.same_design import simulate_like
from tests.helpers import SAMPLES

WHALES = {"S": 0.95, "Sj": 0.9, "alpha": 0.1, "beta": 0.25, "gamma": 0.1, "delta": 0.2, "rho": 0.5, "a_m": 5}
WHALES |= {"omega": 1, "tau": 1, "N_calving": 3000, "N_receptive": 3000, "N_resting": 3000, "p_adult": 0.6}
WHALES |= {"p_calf": 0.7}
STATES = {"phi[A]": 0.9, "phi[B]": 0.7, "p[A]": 0.3, "p[B]": 0.6, "psi[A,B]": 0.2, "psi[B,A]": 0.4}
GRAY = json.loads((SAMPLES / "simulated" / "gray_whale_F.json").read_text())


def table(tmp_path, text, **options):
    (tmp_path / "seen.csv").write_text(text)
    return hmmcr.read(tmp_path / "seen.csv", **options)


def assert_as_simulated(binding, catalogue):
    """Over all events, and over the first alone, where other sightings are passed over."""
    simulated = Binding(binding.graph.model, catalogue, binding.likelihood)
    for events in (range(1, len(binding.graph.events)), [1]):
        both = observed_passages(simulated, events), Expectation(binding, events)(binding.start)
        observed, expected = (np.concatenate([part.ravel() for part in each]) for each in both)
        assert not observed[expected == 0].any()
        z = ((observed - expected) / np.sqrt(expected.clip(min=1)))[expected > 20]
        assert len(z) > 15 and abs(z).max() < 4.5 and (z**2).mean() < 1.5
        assert both[0].returned.sum() == pytest.approx(both[1].returned.sum(), rel=0.04)


@pytest.mark.parametrize("likelihood", ["population", "conditional"])
def test_whales_that_lose_their_marks_and_miss_a_survey(likelihood):
    catalogue = hmmcr.simulate("delta_loop", WHALES, (1, 14), seed=1, no_survey=[6])
    assert_as_simulated(Binding(at_values(hmmcr.model("delta_loop"), WHALES), catalogue, likelihood), catalogue)


def test_whales_with_strata_sexes_and_a_lead_in():
    values = GRAY | {"N_initial": 3000}
    catalogue = hmmcr.simulate("gray_whale:F", values, (1994, 2003), seed=2, no_survey=[1996], known_traits=0.5)
    assert_as_simulated(Binding(at_values(hmmcr.model("gray_whale:F"), values), catalogue), catalogue)


def test_uncertain_states_losses_on_capture_and_animals_not_looked_for(tmp_path):
    design = table(tmp_path, "ch,freq\nA0B0U,4000\nU.0A0,4000\n0B0.A,4000\n0AB00,-1500\n00U0B,3000\n")
    binding = Binding(at_values(hmmcr.model("multievent"), STATES | {"pi[A]": 0.3, "ascertained": 0.6}), design)
    assert_as_simulated(binding, simulate_like(binding, binding.start, np.random.default_rng(3)).catalogue)


def test_counts_and_intervals_in_closed_form(tmp_path):
    catalogue = table(tmp_path, "ch,freq\n1.11,2\n1.01,3\n1.00,5\n0.10,4\n", no_survey=[2])
    fit = hmmcr.fit("cjs", catalogue, fixed={"phi": 0.8, "p": 0.25})
    counts = yearly_counts(fit).sel(event="seen")
    np.testing.assert_allclose(counts["observed"], [10, np.nan, 6, 5])
    np.testing.assert_allclose(counts["expected"], [10, np.nan, 4 + 10 * 0.64 * 0.25, (10 * 0.512 + 4 * 0.8) * 0.25])
    np.testing.assert_allclose(counts["expected_new"], [10, np.nan, 4, 0])
    intervals, by_gap = event_intervals(fit), np.array([5.6 * 0.2, 1.6, 10 * 0.512 * 0.75 * 0.25])
    assert intervals.attrs["event"] == "seen"
    np.testing.assert_allclose(intervals["observed"], [2, 2, 3])
    np.testing.assert_allclose(intervals["expected"], by_gap)
    np.testing.assert_allclose(intervals["observed_mean"], [np.nan, np.nan, 2, 11 / 5])
    np.testing.assert_allclose(intervals["expected_mean"][3], np.average([1, 3], weights=by_gap[[0, 2]]))


def test_each_group_and_individual_covariate_is_followed(tmp_path, monkeypatch):
    monkeypatch.setattr("hmmcr.checking.expected_passages.CELLS_AT_ONCE", 1)
    catalogue = table(tmp_path, "ch,freq,size\n11,1,0\n10,3,0\n11,2,1\n10,2,1\n11,3,2\n10,1,2\n")
    fit = hmmcr.fit("cjs", catalogue, formulas={"p": "size"}, fixed={"phi": 1})
    assert yearly_counts(fit)["expected"].values[0] == pytest.approx([12, 4 * (0.25 + 0.5 + 0.75)], abs=1e-4)


def test_intervals_need_an_event(tmp_path):
    fit = hmmcr.fit("multistate", table(tmp_path, "ch\nABA\nAA0\nB0B\n"), fixed=STATES)
    assert event_intervals(fit) is None
    assert event_intervals(fit, "A")["observed"].values.tolist() == [1, 1]
    with pytest.raises(hmmcr.HmmcrError, match="unknown event 'Z'"):
        event_intervals(fit, "Z")


@pytest.fixture(scope="module")
def mismatched():
    values = {"phi": 0.85, "p": 0.75}
    catalogue = hmmcr.simulate("cjs", values, (1, 30), seed=4, releases=200)
    events = catalogue.events.copy()
    events[7] = np.isin(np.arange(30), [0, 1, 2, 17])
    return hmmcr.fit("cjs", attrs.evolve(catalogue, events=events), fixed=values)


def test_a_false_match_heads_the_least_probable(mismatched):
    worst = least_probable(mismatched, 3)
    assert worst["id"][0] == mismatched.catalogue.ids[7] and worst["year"][0] == 18
    assert worst["history"][0] == "111" + "0" * 14 + "1" + "0" * 12
    unseen = 0.85 * 0.25
    assert worst["chance"][0] == pytest.approx(
        unseen**14 * 0.85 * 0.75 / (unseen**14 + 0.15 * (1 - unseen**14) / (1 - unseen))
    )


def test_long_histories_are_not_singled_out(mismatched):
    catalogue, uncertainty = mismatched.catalogue, uncertainty_of(mismatched)
    scores = least_probable(mismatched, 10_000)["score"].sel(id=catalogue.ids).values
    logliks = uncertainty.binding.history_logliks(uncertainty.point)[0]
    long, short = catalogue.first < 12, (catalogue.first >= 12) & (catalogue.first < 24)
    for cohorts in (long, short):
        assert (scores[cohorts] > 2).mean() == pytest.approx(0.023, abs=0.01)
    # The plain log-likelihood would not be fair.
    lowest = logliks < np.quantile(logliks, 0.023)
    assert lowest[long].mean() > 5 * lowest[short].mean()
