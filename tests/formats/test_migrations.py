"""Results of format 1 whose model is read in another way today. Each still gives its own estimates."""

from pathlib import Path

import numpy as np
import pytest

import hmmcr

HERE = Path(__file__).parent


def estimate(result, name):
    return float(result.estimates["estimate"].sel(name=name))


def test_a_spline_keeps_its_knots_and_a_bare_label_its_meaning(tmp_path):
    fit = hmmcr.load(HERE / "fit_1_spline.nc")
    assert fit.objective == pytest.approx(362.586, abs=1e-3)
    assert fit.model.parameters["p"].fixed == {"group=2": 0.6}
    masses = fit.catalogue.covariates["mass"]
    assert fit.settings.bases["phi:bs(mass, 4)"][1] != np.median(np.unique(masses))

    row = next(name for name in fit.estimates["name"].values.tolist() if name.startswith("phi["))
    nearby = fit.predict(row, mass=np.average(masses, weights=fit.catalogue.counts) + 1e-7)
    assert float(nearby["estimate"]) == pytest.approx(estimate(fit, row), abs=1e-6)
    fit.save(tmp_path / "again.nc")
    assert hmmcr.load(tmp_path / "again.nc").predict(row, mass=25).equals(fit.predict(row, mass=25))


def test_reversed_movements_get_their_right_names():
    with pytest.warns(hmmcr.HmmcrWarning, match="stages reversed"):
        fit = hmmcr.load(HERE / "fit_1_destinations.nc")
    again = hmmcr.fit(fit.model, fit.catalogue)
    assert estimate(fit, "psi[A,B]") == pytest.approx(0.3184, abs=1e-4)
    assert fit.estimates["estimate"].values == pytest.approx(again.estimates["estimate"].values, abs=1e-5)
    assert fit.estimates["name"].values.tolist() == again.estimates["name"].values.tolist()


def test_entries_that_were_crossed_with_their_groups_say_so():
    with pytest.warns(hmmcr.HmmcrWarning, match="entries was fitted as"):
        fit = hmmcr.load(HERE / "fit_1_groups.nc")
    assert fit.objective == pytest.approx(-550.694, abs=1e-3)
    assert fit.model.parameters["entries"].formula == "( year + sex ) * C(sex)"
    # Its prior on a mean still includes the last year, which a new fit would pass over.
    assert fit.settings.skipped_years == {} and float(fit.predict("phi", year=2)["estimate"]) == estimate(fit, "phi[2]")


def test_a_posterior_predicts_the_classes_that_its_table_lacks():
    with pytest.warns(hmmcr.HmmcrWarning, match="no row for"):
        posterior = hmmcr.load(HERE / "posterior_1_covariates.nc")
    mean = np.average(posterior.fit.catalogue.covariates["mass"], weights=posterior.fit.catalogue.counts)
    assert float(posterior.predict("p", mass=mean)["estimate"]) == pytest.approx(estimate(posterior, "p"))
    assert float(posterior.predict("phi", year=2, mass=mean + 1e-7)["estimate"]) == pytest.approx(
        float(posterior.draws["phi"].sel(phi_label="2").median()), abs=1e-6
    )
