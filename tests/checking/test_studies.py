import csv
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import hmmcr
from hmmcr.checking import studies
from hmmcr.simulation.surveys import simulate_at
from tests.helpers import SAMPLES, run

VALUES = {"phi": 0.7, "p": 0.6}


def small(values=VALUES, **changes):
    design = {"seed": 1, "replicates": 4, "releases": 20, "starts": 1, "executor": 1}
    return hmmcr.study("cjs", values, (1, 6), **design | changes)


def test_the_figures_are_those_of_a_plain_loop():
    study = small(replicates=12)
    catalogues = (
        simulate_at(hmmcr.model("cjs"), VALUES, (1, 6), np.random.default_rng([1, k]), releases=20)[1].catalogue
        for k in range(12)
    )
    fits = xr.concat([hmmcr.fit("cjs", each, starts=1).estimates.sel(name="phi") for each in catalogues], "k")
    estimates, row = fits["estimate"].values, study.estimates.sel(name="phi")
    expected = {
        "truth": 0.7,
        "bias": estimates.mean() - 0.7,
        "sd": estimates.std(ddof=1),
        "bias_se": estimates.std(ddof=1) / np.sqrt(12),
        "se": np.median(fits["se"]),
        "coverage": ((fits["lower"] < 0.7) & (fits["upper"] > 0.7)).values.mean(),
        "intervals": 12,
    }
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected)
    assert study.converged == 1 and study.abundance is None


def test_a_wrong_model_shows_as_bias_and_poor_coverage():
    table = small(fixed={"p": 0.99}, releases=200).estimates
    assert table["bias"].sel(name="p") == pytest.approx(0.39)
    assert table["bias"].sel(name="phi") < -0.05 and table["coverage"].sel(name="phi") == 0


def test_results_depend_on_the_seed_alone():
    fit = hmmcr.fit("cjs", hmmcr.simulate("cjs", VALUES, (1, 6), seed=1, releases=20), starts=1)
    with ThreadPoolExecutor(3) as pool:
        one, threads, other = (
            hmmcr.study(fit, seed=seed, replicates=4, executor=executor).replicates.estimates
            for seed, executor in ((1, 1), (1, pool), (2, 1))
        )
    xr.testing.assert_identical(one, threads)
    assert (one["estimate"] != other["estimate"]).all()
    assert (one["truth"] == fit.estimates["estimate"]).all()


def test_random_effects_are_drawn_afresh_and_are_the_truth_of_their_year():
    study = small(VALUES | {"sd(phi)": 1.0}, formulas={"phi": "(1|year)"}, releases=1500)
    yearly = study.replicates.estimates.sel(name=[f"phi[{year}]" for year in (1, 2, 3, 4)])
    assert yearly["truth"].std("replicate").min() > 0.03
    assert abs(yearly["estimate"] - yearly["truth"]).max() < 0.06
    assert study.estimates["truth"].sel(name=["phi", "sd(phi)"]).values == pytest.approx([0.7, 1.0])


def test_a_simpler_model_lends_its_value_to_each_cell():
    truth = small(VALUES, formulas={"phi": "year", "p": "trend"}).estimates["truth"]
    assert truth.sel(name=["phi[1]", "phi[3]"]).values == pytest.approx(VALUES["phi"])
    assert np.isnan(truth.sel(name="p:trend"))


def test_abundance_is_set_against_the_expected_and_the_simulated_animals():
    values = json.loads((SAMPLES / "published/south_africa_2012.json").read_text()) | {"p_adult": 0.7, "p_calf": 0.1}
    changes = {"formulas": {"p_adult": "1", "p_calf": "1"}, "fixed": {"tau": 0.9841, "rho": 0.923}, "starts": 1}
    numbers = hmmcr.study("three_stage", values, (1979, 1999), seed=1, replicates=2, **changes).replicates.abundance
    expected = hmmcr.project("three_stage", values, (1979, 1999))
    assert numbers["truth"].sel(name="parous", replicate=1).values == pytest.approx(expected["parous"].values)
    herd = simulate_at(hmmcr.model("three_stage"), values, (1979, 1999), np.random.default_rng([1, 1]))[1].realised
    assert numbers["actual"].sel(name="total", replicate=1).values == pytest.approx(2 * herd.sum(axis=1))


def test_a_failed_replicate_is_recorded_and_counts_as_not_converged(tmp_path):
    # So few animals that some surveys see none.
    values = {"phi": 0.5, "p": 0.3, "entries": 0.6}
    design = {"seed": 1, "replicates": 6, "starts": 1, "formulas": {"entries": "1"}, "record": tmp_path / "record"}
    for _ in ("run", "resumed"):
        with pytest.warns(hmmcr.HmmcrWarning, match="failed"):
            study = hmmcr.study("jolly_seber", values, (1, 4), **design)
        assert 0 < len(study.failures) < 6 and all("no animal was seen" in why for why in study.failures.values())
        assert study.converged <= 1 - len(study.failures) / 6
        assert study.replicates.estimates["estimate"].sel(replicate=list(study.failures)).isnull().all()


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, monkeypatch):
    record, started, replicate, whole = tmp_path / "record", [], studies.replicate, small()

    def watched(*arguments):
        started.append(arguments[-1])
        if started == [0, 1, 2]:
            raise KeyboardInterrupt
        return replicate(*arguments)

    monkeypatch.setattr(studies, "replicate", watched)
    with pytest.raises(KeyboardInterrupt):
        small(record=record)
    record.write_text(record.read_text() + '{"replicate": 2, "err')
    xr.testing.assert_identical(small(record=record).estimates, whole.estimates)
    assert small(record=record, replicates=5).estimates["intervals"].max() == 5
    assert started == [0, 1, 2, 2, 3, 4]


@pytest.mark.parametrize(
    "change",
    [{"seed": 2}, {"releases": 21}, {"values": VALUES | {"p": 0.5}}, {"formulas": {"p": "year"}}, {"starts": 2}],
)
def test_the_record_of_another_study_is_refused_and_left_alone(tmp_path, change):
    small(record=tmp_path / "record", replicates=2)
    before = (tmp_path / "record").read_text()
    with pytest.raises(hmmcr.HmmcrError, match="not the record of the same work"):
        small(record=tmp_path / "record", **change)
    assert (tmp_path / "record").read_text() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": {"phi": 0.7}}, "Every replicate failed.*needs a value for p"),
        ({"values": None}, r"needs its values \(params=\) and its years \(years=\)"),
        ({"replicates": 1}, "replicates: give"),
        ({"formulas": {"phy": "year"}}, "Did you mean 'phi'"),
    ],
)
def test_a_mistake_is_refused_and_leaves_no_record(tmp_path, change, message):
    with pytest.raises(hmmcr.HmmcrError, match=message):
        small(record=tmp_path / "record", **change)
    assert not list(tmp_path.iterdir())


def test_the_command_saves_what_it_prints(tmp_path):
    (tmp_path / "values.json").write_text(json.dumps(VALUES))
    design = ("--years", "1:6", "--releases", 20, "--seed", 1, "--replicates", 4, "--starts", 1)
    result = run(
        "study", "cjs", "--params", tmp_path / "values.json", *design, "--out", tmp_path / "s.csv", "--json"
    ).json
    rows = {row["name"]: row for row in csv.DictReader((tmp_path / "s.csv").read_text().splitlines())}
    assert result["estimates"]["p"]["bias"] == float(rows["p"]["bias"]) == small().estimates["bias"].sel(name="p")
    assert (result["replicates"], result["converged"], result["failures"]) == (4, 1, {})
    assert (tmp_path / "s.replicates.jsonl").read_text().count("\n") == 5
