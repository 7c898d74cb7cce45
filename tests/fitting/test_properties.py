"""What must not matter to a fit: the order of terms and rows, the names of levels, and units."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hmmcr

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
SEEDS = range(3)
SITES, MASSES = ["east", "north", "west"], [22.0, 30.0, 37.0]
CLOSE = {"abs": 2e-4, "nan_ok": True}


def birds(seed, animals=400, occasions=5):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"sex": rng.choice(["F", "M"], animals), "site": rng.choice(SITES, animals)})
    table["mass"] = rng.uniform(20, 40, animals).round(1)
    phi = expit(0.8 + 0.5 * (table["sex"] == "M") - 0.4 * (table["site"] == "west") + 0.05 * (table["mass"] - 30))
    first, alive = rng.integers(occasions - 1, size=animals), np.ones(animals, bool)
    seen = np.zeros((animals, occasions), int)
    for year in range(occasions):
        alive &= (year <= first) | (rng.random(animals) < phi)
        seen[:, year] = (year == first) | ((year > first) & alive & (rng.random(animals) < 0.65))
    return table.assign(ch=["".join(map(str, row)) for row in seen])


def movers(seed):
    moves = {"psi[A,B]": 0.3, "psi[A,C]": 0.1, "psi[B,A]": 0.15, "psi[B,C]": 0.25, "psi[C,A]": 0.2, "psi[C,B]": 0.05}
    catalogue = hmmcr.simulate("multistate", {"phi": 0.8, "p": 0.7, **moves}, (1, 5), seed=seed, releases=120)
    return pd.DataFrame({"ch": ["".join(row) for row in np.array(catalogue.codes)[catalogue.events]]})


def fitted(data, model="cjs", fixed=None, **formulas):
    return hmmcr.fit(model, data, formulas=formulas, fixed=fixed, starts=2)


def numbers(source, name, **levels):
    table = source.predict(name, **levels)
    return np.ravel([table["estimate"].values, table["se"].values])


def survivals(source, sex=("F", "M"), site=SITES, mass=MASSES):
    return numbers(source, "phi", sex=list(sex), site=list(site), mass=list(mass), year=[1, 3])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "terms",
    [
        ("sex + site + mass", "mass + site + sex"),
        ("sex * site", "site * sex"),
        ("sex:mass + year", "year + mass:sex"),
        ("bs(mass, 4) + site", "site + bs(mass, 4)"),
        ("poly(mass, 2) * sex", "sex * (mass + I(mass**2))"),
    ],
)
def test_the_order_of_terms_and_of_rows_changes_nothing(seed, terms):
    data = birds(seed)
    one, other = fitted(data, phi=terms[0]), fitted(data.sample(frac=1, random_state=seed), phi=terms[1])
    assert one.n_parameters == other.n_parameters
    assert survivals(one) == pytest.approx(survivals(other), **CLOSE)
    by_year = fitted(data, phi="year")
    averages = [hmmcr.average([each, by_year]) for each in (one, other)]
    assert survivals(averages[0]) == pytest.approx(survivals(averages[1]), **CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("codes", [(3, 1, 2), (1234563, 1234561, 1234562), ("2", "phi", "a, b")])
def test_the_names_of_levels_change_nothing(seed, codes):
    data = birds(seed)
    renamed = data.assign(site=pd.Categorical(data["site"].map(dict(zip(SITES, codes, strict=True)))))
    fits = [[fitted(each, phi=terms) for terms in ("site + mass", "year")] for each in (data, renamed)]
    assert fits[0][0].n_parameters == fits[1][0].n_parameters == 5
    averages = [hmmcr.average(each) for each in fits]
    assert survivals(averages[0]) == pytest.approx(survivals(averages[1], site=codes), **CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("terms", ["to", "stage", "to:stage", "stage + to"])
def test_the_names_of_states_change_nothing(seed, terms):
    data = movers(seed)
    renamed = data.assign(ch=data["ch"].str.translate(str.maketrans("ABC", "312")))
    fits = [[fitted(each, "multistate", phi="1", p="1", psi=t) for t in (terms, "1")] for each in (data, renamed)]
    assert fits[0][0].n_parameters == fits[1][0].n_parameters
    for pair in ((fits[0][0], fits[1][0]), map(hmmcr.average, fits)):
        one, other = (
            numbers(fit, "psi", stage=list(s), to=list(s)) for fit, s in zip(pair, ("ABC", "312"), strict=True)
        )
        assert one == pytest.approx(other, **CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_a_covariate_changes_nothing(seed, unit):
    data, terms = birds(seed), "bs(mass, 4) + sex:mass"
    one, other = fitted(data, phi=terms), fitted(data.assign(mass=(data["mass"] + 50) * unit), phi="bs(mass, 4) + sex")
    same = fitted(data.assign(mass=data["mass"] * unit), phi=terms)
    assert (one.n_parameters, other.n_parameters) == (same.n_parameters, 7)
    assert survivals(one) == pytest.approx(survivals(same, mass=np.multiply(MASSES, unit)), **CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unit", [0.1, 12, 365])
def test_the_unit_of_time_changes_nothing(seed, unit):
    data, gaps = birds(seed), np.array([1, 2.5, 1, 1.5])
    one, other = (fitted(hmmcr.read(data, intervals=gaps * each), phi="year", p="year") for each in (1, unit))
    assert (other.loglik, other.n_parameters) == (pytest.approx(one.loglik, abs=1e-5), one.n_parameters)
    yearly, in_units = (fit.predict("phi", year=[1, 2, 3])["estimate"].values for fit in (one, other))
    assert in_units**unit == pytest.approx(yearly, abs=1e-4)
    assert numbers(one, "p", year=[2, 3]) == pytest.approx(numbers(other, "p", year=[2, 3]), **CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("term", ["site", "sex:mass", "trend", "I(mass > 30)"])
def test_a_term_fixed_at_zero_gives_the_smaller_model(seed, term):
    data, terms = birds(seed), "sex + bs(mass, 4)" if term != "sex:mass" else "sex + mass"
    smaller, larger = fitted(data, phi=terms), fitted(data, phi=f"{terms} + {term}", fixed={f"phi:{term}": 0})
    assert (larger.loglik, larger.n_parameters) == (pytest.approx(smaller.loglik, abs=1e-6), smaller.n_parameters)
    assert survivals(larger) == pytest.approx(survivals(smaller), **CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_row_fixed_at_its_estimate_leaves_the_likelihood(seed):
    numbered = birds(seed).assign(group=lambda table: 1 + (table["sex"] == "M"))
    cases = [
        (numbered, "cjs", {"phi": "C(group) * year", "p": "site + mass"}),
        (movers(seed), "multistate", {"phi": "stage", "p": "1", "psi": "to:stage"}),
    ]
    for data, model, formulas in cases:
        fit = fitted(data, model, **formulas)
        for name, value in fit.estimates["estimate"].to_series().dropna().items():
            if not name.startswith("p["):  # these are at the mean mass, and fixing one would flatten its slope
                assert fitted(data, model, {name: value}, **formulas).loglik == pytest.approx(fit.loglik, abs=1e-4), (
                    name
                )


@pytest.mark.parametrize("seed", SEEDS)
def test_every_average_lies_between_its_members(seed):
    numbered = birds(seed).assign(group=lambda table: 1 + (table["sex"] == "M"))
    sets = [
        [
            fitted(numbered, phi=terms)
            for terms in ("C(group)", "year", "sex + site", "site * sex", "I(mass > 28)", "mass")
        ],
        [fitted(movers(seed), "multistate", phi="1", p="1", psi=terms) for terms in ("stage:to", "stage", "to")],
    ]
    for fits in sets:
        table = hmmcr.average(fits).estimates
        whole = table["name"].values[table["weight"].values > 1 - 1e-9].tolist()
        checked = [name for name in whole if name.startswith(("phi[", "psi["))][::5]
        assert checked
        for name in checked:
            members = [float(fit.predict(name)["estimate"]) for fit in fits]
            assert min(members) - 1e-9 <= table["estimate"].sel(name=name) <= max(members) + 1e-9, name
