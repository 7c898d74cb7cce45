"""A variant's new stages: `like`, the warning without it, and what `show` says."""

import json

import numpy as np
import pytest
import xarray as xr

import hmmcr
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import takes_states, with_options_applied, with_states
from hmmcr.graph.loading import SHIPPED, shipped_names
from hmmcr.support.errors import collecting_warnings
from tests.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
YEARS = (2001, 2009)
REST = {
    "resting": {"resting2": "beta", "receptive": "remainder"},
    "resting2": {"resting2": "beta", "receptive": "remainder"},
}


def plain(name):
    """With every rate the same for all stages and years, so that a copy of a stage needs no value of its own."""
    model = with_options_applied(hmmcr.model(name))
    model = with_states(model, ["A", "B"]) if takes_states(model) else model
    usual = {"probability": 0.3, "positive": 1.0, "number": 60.0, "real": 0.1}
    values = {}
    for key, parameter in model.parameters.items():
        scale = 60 if parameter.kind == "number" else 1
        values[key] = usual[parameter.kind] if parameter.start is None else parameter.start * scale
    return model.changed(penalties=dict.fromkeys(model.penalties, False)), values


def split(model, stage):
    """Of the animals that enter a stage, 40% enter its copy, which then moves as it does."""
    graph, names = resolve(model), resolve(model).stages.names
    rows = {}
    for table in ("transitions", "births"):
        rows[table] = dict.fromkeys(getattr(model, table), False)
        declared = {k: getattr(model, table)[key] for k, key in graph.keys_of(table).items()}
        if table == "transitions" and not declared:
            declared = {0: {names[0]: 1}}
        for source, row in declared.items():
            rest = " - ".join(["1", *(f"({value})" for value in row.values() if value != "remainder")])
            moves = {}
            for key, value in row.items():
                target, value = names[graph.stages.select(key, "", source)[0]], rest if value == "remainder" else value
                shares = {target: 0.6, "copy": 0.4} if target == stage else {target: 1}
                moves |= {name: f"{share} * ({value})" for name, share in shares.items()}
            rows[table][f"={names[source]}"] = moves
    cleared = model.changed(**{table: {k: v for k, v in each.items() if v is False} for table, each in rows.items()})
    rows = {table: {key[1:]: row for key, row in each.items() if row} for table, each in rows.items()}
    if stage in rows["transitions"]:
        rows["transitions"]["copy"] = rows["transitions"][stage]
    return cleared.changed(stages={"copy": {"like": stage}}, **rows)


def stages_to_split():
    for name in [*shipped_names(), "gray_whale:J", "cjs:two_class"]:
        graph = resolve(plain(name)[0])
        stages = graph.stages
        entered = {target for row in graph.transitions.values() for target in row.targets}
        entered |= {site.to for site in graph.births}
        for k, stage in enumerate(stages.names):
            ladder = stages.ladders.get(stages.declared[k][0], ())
            if k in entered and (k not in ladder[1:-1] or k == ladder[len(ladder) // 2]):
                yield name, stage


@pytest.mark.parametrize(("name", "stage"), list(stages_to_split()))
def test_splitting_a_stage_changes_nothing(name, stage):
    model, values = plain(name)
    halves = split(model, stage)
    catalogue = hmmcr.simulate(model, values, YEARS, seed=1, releases=10)
    whole, parted = (hmmcr.evaluate(each, catalogue, values) for each in (model, halves))
    assert parted.loglik == pytest.approx(whole.loglik, abs=1e-7)
    before, after = whole.stages(), parted.stages()
    assert after.sel(stage="copy").max() > 0
    xr.testing.assert_allclose(
        before.sel(stage=stage, drop=True), after.sel(stage=[stage, "copy"]).sum("stage", skipna=False)
    )

    if resolve(model).has_population:
        before, after = (hmmcr.project(each, values, (2001, 2030)) for each in (model, halves))
        xr.testing.assert_allclose(before[stage], after[stage] + after["copy"])
        derived = [key for key in model.derived if key in before]
        xr.testing.assert_allclose(before[derived], after[derived])


@pytest.mark.parametrize(
    ("name", "stage"), [("three_stage", "resting"), ("three_stage", "calving"), ("gray_whale", "pregnant")]
)
def test_splitting_a_stage_changes_no_forecast(name, stage):
    model, values = plain(name)
    catalogue, derived = hmmcr.simulate(model, values, YEARS, seed=1), list(model.derived)[1]
    fixed = {key: value for key, value in values.items() if key != "S"}
    means, errors = [], []
    for each in (model, split(model, stage)):
        fit = hmmcr.fit(each, catalogue, fixed=fixed, starts=1, errors="hessian")
        result = hmmcr.forecast(fit, 2020, scenarios={"worse": {"fix": {"S": 0.9}}}, draws=400)
        paths = result["trajectories"].sel(name=derived, year=2020)
        means.append(paths.mean("draw").values)
        errors.append(paths.std("draw").values / 20)
    assert (abs(means[0] - means[1]) < 4 * np.hypot(*errors)).all()


def warnings_of(model):
    with collecting_warnings() as messages:
        resolve(model)
    return " ".join(messages)


def test_a_stage_that_falls_through_is_named_until_that_is_mended_or_meant():
    whales = hmmcr.model("three_stage")
    lost = whales.changed(stages={"resting2": {"survival": "S"}}, transitions=REST)
    assert "resting2 is left out of adults, mature, parous, growth_rate; starts with no animals" in warnings_of(lost)
    assert warnings_of(lost.preset("south_africa_2012")).count("parous") == 2
    grouped = lost.changed(groups={"adults": ["receptive", "calving", "resting", "resting2"]})
    assert "parous" not in warnings_of(grouped)
    assert warnings_of(grouped.changed(stages={"resting2": {"not_in": ["initial"]}})) == ""
    assert [name for name in shipped_names() if warnings_of(hmmcr.model(name))] == []

    first = {"immature[14]": {"first": "remainder"}, "first": {"calving": 1}}
    assert "recruits" in warnings_of(whales.changed(stages={"first": {"survival": "S"}}, transitions=first))
    moves = {"pregnant": {"first": "remainder"}, "first": {"lactating": 0.1, "resting": 0.9}}
    gray = warnings_of(
        hmmcr.model("gray_whale").changed(stages={"first": {"survival": "S"}}, transitions=moves, traits={"sex": False})
    )
    assert all(words in gray for words in ("aged_1_plus", "age_at_first_calving", "never seen", "has no young"))


def test_a_variant_can_say_otherwise():
    model, values = plain("three_stage")

    def numbers(stage=None, **changes):
        variant = model.changed(stages={"resting2": {"like": "resting", **(stage or {})}}, transitions=REST, **changes)
        return hmmcr.project(variant, values, YEARS).sel(year=2009), warnings_of(variant)

    usual, said = numbers(derived={"rests": "resting", "both": "resting + resting2"})
    assert usual["rests"] == pytest.approx(usual["resting"] + usual["resting2"]) == usual["both"] and not said
    without = float(usual["mature"] - usual["resting2"])
    assert numbers({"not_in": ["mature"]})[0]["mature"] == pytest.approx(without)
    rewritten, said = numbers(groups={"adults": ["receptive", "calving", "resting"]})
    assert rewritten["mature"] == pytest.approx(without) and "left out of adults" in said
    assert numbers({"survival": 0})[0]["mature"] < usual["mature"]


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"like": "restin"}, "Did you mean 'resting'"),
        ({"like": "resting2"}, "circular"),
        ({"like": "immature[30]"}, r"no immature\[30\]"),
        ({"like": "resting", "not_in": ["adult"]}, "Did you mean 'adults'"),
        ({}, "'survival' is missing"),
    ],
)
def test_refusals(stage, message):
    with pytest.raises(hmmcr.HmmcrError, match=message):
        hmmcr.model(hmmcr.model("three_stage").changed(stages={"resting2": stage}, transitions=REST))


def test_every_command_warns_once(tmp_path):
    rows = "\n".join(f'{key} = {{ resting2 = "beta", receptive = "remainder" }}' for key in REST)
    path, values = tmp_path / "rest.toml", plain("three_stage")[1]
    path.write_text(f'extends = "three_stage"\nstages.resting2.survival = "S"\n[transitions]\n{rows}')
    (tmp_path / "values.json").write_text(json.dumps(values))
    given, data, fit = (
        ("--params", tmp_path / "values.json", "--years", "2001:2009"),
        tmp_path / "a.csv",
        tmp_path / "a.nc",
    )
    fixed = [f"--fix={key}={value}" for key, value in values.items() if key != "S"]
    for command in (
        ("show", path),
        ("project", path, *given),
        ("simulate", path, *given, "--seed", 1, "--out", data),
        ("fit", path, data, *fixed, "--out", fit),
        ("forecast", fit, "--to", 2010),
        ("stages", fit),
    ):
        assert run(*command).err.count("the new stage resting2") == 1, command[0]


def test_show_gives_each_stages_part_and_the_changes():
    shown = run("show", "gallery/first_time_mothers", "--json").json
    assert shown["stage_table"]["first_calving"] == {
        "seen_as": ["adult"],
        "counted_in": ["adults", "mature", "parous", "total", "growth_rate"],
        "bears": ["calf"],
        "starts_with": None,
    }
    changes = {each["key"]: (each["before"], each["after"]) for each in shown["changes"]}
    assert changes["transitions.immature[4:13].receptive"] == ("maturing", None) and shown["parent"] == "three_stage"
    assert "+ transitions.receptive.receptive = delta" in run("show", "delta_loop").out

    keys = [
        [text.get_text() for text in hmmcr.plots.life_cycle(name).get_legend().get_texts()]
        for name in ("three_stage", "delta_loop")
    ]
    assert ["new" in each for each in keys] == [False, True]


WHALES = {
    "S": 0.97,
    "Sj": 0.85,
    "alpha": 0.03,
    "beta": 0.15,
    "gamma": 0.1,
    "rho": 0.9,
    "a_m": 6.5,
    "omega": 1,
    "tau": 1,
}
WHALES |= {"N_calving": 300, "N_receptive": 300, "N_resting": 350, "p_adult": 0.8, "p_calf": 0.5}
GALLERY = {
    "first_time_mothers": WHALES | {"gamma_first": 0.35, "alpha_first": 0.2},
    "rest_after_loss": WHALES | {"gamma": 0.25, "beta_loss": 0.6},
    "post_reproductive": WHALES | {"retire": 0.06, "p_alone": 0.3},
    "remigration": {"S": 0.92, "p": 0.8, "back[breeding]": 0.1, "back[away[1]]": 0.6, "back[away[2]]": 0.45},
    "density_dependent": {"phi": 0.8, "p": 0.5, "starting": 500, "growth": 0.4, "K": 3000},
}


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("gallery/*.toml")), ids=lambda path: path.stem)
def test_each_example_is_short_and_gives_back_its_values(path):
    assert len(path.read_text().splitlines()) < 30
    name, truth = f"gallery/{path.stem}", GALLERY[path.stem]
    catalogue = hmmcr.simulate(name, truth, (1, 22), seed=1, releases=200)
    steady = {"formulas": {"p_adult": "1", "p_calf": "1"}, "fixed": {"tau": 1}} if "tau" in truth else {}
    fit = hmmcr.fit(name, catalogue, starts=2, errors="hessian", **steady)
    own = fit.estimates.sel(name=[key for key in truth if key not in WHALES or key in ("S", "beta")])
    true = np.array([truth[key] for key in own["name"].values])
    assert fit.converged and (abs(own["estimate"] - true) < 3.5 * own["se"]).all() and (own["se"] < true / 3).all()


def test_a_value_for_a_stage_holds_for_its_copy_unless_that_has_its_own():
    model, values = plain("three_stage")
    variant, values = (
        model.changed(stages={"resting2": {"like": "resting"}}, transitions=REST),
        values | {"S[resting]": 0.5},
    )
    whole, parted = (hmmcr.project(each, values, YEARS)["total"] for each in (model, variant))
    xr.testing.assert_allclose(whole, parted)
    assert hmmcr.project(variant, values | {"S[resting2]": 0.9}, YEARS)["total"][-1] > whole[-1]
