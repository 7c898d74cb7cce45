import numpy as np
import pytest

import hmmcr
from hmmcr.fitting.quick_refit import refit
from tests.helpers import run

VALUES = {"phi": 0.7, "p": 0.6}


def test_a_refit_leaves_a_boundary_and_reaches_the_optimum_of_a_full_fit():
    with pytest.warns(hmmcr.HmmcrWarning, match="boundary"):
        fit = hmmcr.fit("cjs", hmmcr.simulate("cjs", VALUES | {"p": 1}, (1, 6), seed=1))
    other = hmmcr.simulate("cjs", VALUES, (1, 6), seed=2)
    again, full = refit(fit, other), hmmcr.fit("cjs", other)
    assert again.loglik == pytest.approx(full.loglik, abs=1e-7)
    assert again.estimates["se"].values == pytest.approx(full.estimates["se"].values, rel=1e-3)


def test_the_bootstrap_of_a_proportion_is_binomial():
    fit = hmmcr.fit("cjs", hmmcr.simulate("cjs", VALUES | {"p": 1}, (1, 2), seed=1, releases=50), fixed={"p": 1})
    result = hmmcr.bootstrap(fit, seed=1, replicates=39, executor=1)
    row, draws = result.estimates.sel(name="phi"), np.sort(result.replicates.estimates["estimate"].sel(name="phi"))
    phi = float(row["estimate"])
    assert 50 * draws == pytest.approx(np.round(50 * draws), abs=1e-3)
    assert row["se"] == pytest.approx(np.sqrt(phi * (1 - phi) / 50), rel=3 / np.sqrt(2 * 39))
    assert [row["lower"], row["upper"]] == pytest.approx([draws[0], draws[-1]])
    assert np.isnan(result.estimates["lower"].sel(name="p")) and result.estimates["note"].sel(name="p") == "fixed"


def test_a_year_with_a_random_effect_gets_the_error_of_that_year():
    catalogue = hmmcr.simulate("cjs", VALUES | {"sd(phi)": 1}, (1, 6), seed=1, releases=1000)
    fit = hmmcr.fit("cjs", catalogue, formulas={"phi": "(1|year)"}, fixed={"sd(phi)": 1})
    with pytest.warns(hmmcr.HmmcrWarning, match="at least 39"):
        result = hmmcr.bootstrap(fit, seed=1, replicates=12, executor=1)
    names = ["phi", "phi[2]", "phi[3]"]
    ratios = (result.estimates["se"] / fit.estimates["se"]).sel(name=names)
    assert ((ratios > 0.4) & (ratios < 2.5)).all()
    assert result.replicates.estimates["estimate"].sel(name="phi[3]").std() > 3 * result.estimates["se"].sel(
        name="phi[3]"
    )
    assert result.estimates["lower"].isnull().all()


def test_the_command_gives_abundance_and_no_error_for_what_is_confounded(tmp_path):
    catalogue = hmmcr.simulate("jolly_seber", VALUES | {"entries": 150}, (1, 4), seed=1)
    with pytest.warns(hmmcr.HmmcrWarning, match="Confounded"):
        fit = hmmcr.fit("jolly_seber", catalogue, formulas={"phi": "year", "p": "year"}, starts=1)
    fit.save(tmp_path / "fit.nc")
    result = run("bootstrap", tmp_path / "fit.nc", "--replicates", 3, "--json").json
    assert result["estimates"]["phi[3]"]["note"] == "confounded" and result["estimates"]["phi[3]"]["se"] is None
    assert result["estimates"]["phi[1]"]["se"] > 0 and result["abundance"]["alive"]["2"]["se"] > 0
