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
USUAL_VALUES = {"probability": 0.3, "positive": 1.0, "number": 60.0, "real": 0.1, "data": 20.0}


def plain(name):
    """A model and values that are the same for all stages and years, so that a stage's copy needs none of its own."""
    model = with_options_applied(hmmcr.model(name))
    if takes_states(model):
        model = with_states(model, ["A", "B"])
    values = {}
    for key, parameter in model.parameters.items():
        if parameter.start is None:
            values[key] = USUAL_VALUES[parameter.kind]
        elif parameter.kind == "number":  # its start is only a ratio
            values[key] = parameter.start * USUAL_VALUES["number"]
        else:
            values[key] = parameter.start
    return model.changed(penalties=dict.fromkeys(model.penalties, False)), values


def split(model, stage):
    """Of the animals that enter a stage, 40% enter its copy, which then moves as it does."""
    graph = resolve(model)
    transitions = split_rows(graph, "transitions", stage)
    births = split_rows(graph, "births", stage)
    if stage in transitions:
        transitions["copy"] = transitions[stage]
    without_rows = model.changed(
        transitions=dict.fromkeys(model.transitions, False), births=dict.fromkeys(model.births, False)
    )
    return without_rows.changed(stages={"copy": {"like": stage}}, transitions=transitions, births=births)


def split_rows(graph, table, stage):
    """A table with a row for each single stage, in which what led to `stage` is shared with its copy."""
    names = graph.stages.names
    declared = getattr(graph.model, table)
    rows = {source: declared[key] for source, key in graph.keys_of(table).items()}
    if table == "transitions" and not rows:  # a lone stage
        rows = {0: {names[0]: 1}}

    new_rows = {}
    for source, row in rows.items():
        new_row = {}
        for key, chance in with_remainder_written_out(row).items():
            (target,) = graph.stages.select(key, "", source)
            if names[target] == stage:
                new_row[stage] = f"0.6 * ({chance})"
                new_row["copy"] = f"0.4 * ({chance})"
            else:
                new_row[names[target]] = f"1 * ({chance})"
        new_rows[names[source]] = new_row
    return new_rows


def with_remainder_written_out(row):
    others = [f"({chance})" for chance in row.values() if chance != "remainder"]
    remainder = " - ".join(["1", *others])
    return {key: remainder if chance == "remainder" else chance for key, chance in row.items()}


def stages_to_split():
    """Each stage that animals enter, in each shipped model. Of a ladder, only the ends and the middle."""
    for name in [*shipped_names(), "gray_whale:J", "cjs:two_class"]:
        model, _ = plain(name)
        if model.histories == "one_season":
            continue  # nobody moves, so no animal could enter a copy
        graph = resolve(model)
        stages = {target for _, target in graph.links}
        for ladder in graph.stages.ladders.values():
            stages -= set(ladder[1:-1]) - {ladder[len(ladder) // 2]}
        for stage in sorted(stages):
            yield name, graph.stages.names[stage]


@pytest.mark.parametrize(("name", "stage"), list(stages_to_split()))
def test_splitting_a_stage_changes_nothing(name, stage):
    model, values = plain(name)
    split_model = split(model, stage)
    visits = 2 if model.histories == "visits" else None
    catalogue = hmmcr.simulate(model, values, YEARS, seed=1, releases=10, visits=visits)
    whole = hmmcr.evaluate(model, catalogue, values)
    parted = hmmcr.evaluate(split_model, catalogue, values)
    assert parted.loglik == pytest.approx(whole.loglik, abs=1e-7)

    parted_stages = parted.stages()
    assert parted_stages.sel(stage="copy").max() > 0
    in_either_part = parted_stages.sel(stage=[stage, "copy"]).sum("stage", skipna=False)
    xr.testing.assert_allclose(whole.stages().sel(stage=stage, drop=True), in_either_part)

    if resolve(model).has_population:
        before = hmmcr.project(model, values, (2001, 2030))
        after = hmmcr.project(split_model, values, (2001, 2030))
        xr.testing.assert_allclose(before[stage], after[stage] + after["copy"])
        derived = [key for key in model.derived if key in before]
        xr.testing.assert_allclose(before[derived], after[derived])


@pytest.mark.parametrize(
    ("name", "stage"), [("three_stage", "resting"), ("three_stage", "calving"), ("gray_whale", "pregnant")]
)
def test_splitting_a_stage_changes_no_forecast(name, stage):
    model, values = plain(name)
    catalogue = hmmcr.simulate(model, values, YEARS, seed=1)
    quantity = list(model.derived)[1]
    fixed = {key: value for key, value in values.items() if key != "S"}
    draws = 400

    def forecast_mean_and_error(variant):
        fit = hmmcr.fit(variant, catalogue, fixed=fixed, starts=1, errors="hessian")
        result = hmmcr.forecast(fit, 2020, scenarios={"worse": {"fix": {"S": 0.9}}}, draws=draws)
        at_end = result["trajectories"].sel(name=quantity, year=2020)
        return at_end.mean("draw").values, at_end.std("draw").values / np.sqrt(draws)

    whole, whole_error = forecast_mean_and_error(model)
    parted, parted_error = forecast_mean_and_error(split(model, stage))
    assert (abs(whole - parted) < 4 * np.hypot(whole_error, parted_error)).all()


def warnings_of(model):
    with collecting_warnings() as messages:
        resolve(model)
    return " ".join(messages)


def test_a_stage_that_falls_through_is_named_until_that_is_mended_or_meant():
    lost = hmmcr.model("three_stage").changed(stages={"resting2": {"survival": "S"}}, transitions=REST)
    assert "resting2 is left out of adults, mature, parous, growth_rate; starts with no animals" in warnings_of(lost)
    assert warnings_of(lost.preset("south_africa_2012")).count("parous") == 2
    grouped = lost.changed(groups={"adults": ["receptive", "calving", "resting", "resting2"]})
    assert "parous" not in warnings_of(grouped)
    assert warnings_of(grouped.changed(stages={"resting2": {"not_in": ["initial"]}})) == ""


def test_no_shipped_model_lets_a_stage_fall_through():
    assert [name for name in shipped_names() if warnings_of(hmmcr.model(name))] == []


def test_a_stage_that_bypasses_a_counted_move_is_named():
    moves = {"immature[14]": {"first": "remainder"}, "first": {"calving": 1}}
    variant = hmmcr.model("three_stage").changed(stages={"first": {"survival": "S"}}, transitions=moves)
    assert "recruits" in warnings_of(variant)


def test_a_stage_that_bypasses_a_wait_sightings_and_births_is_named():
    moves = {"pregnant": {"first": "remainder"}, "first": {"lactating": 0.1, "resting": 0.9}}
    variant = hmmcr.model("gray_whale").changed(
        stages={"first": {"survival": "S"}}, transitions=moves, traits={"sex": False}
    )
    warning = warnings_of(variant)
    for words in ("aged_1_plus", "age_at_first_calving", "never seen", "has no young"):
        assert words in warning


def test_a_variant_can_say_otherwise():
    model, values = plain("three_stage")
    variant = model.changed(stages={"resting2": {"like": "resting"}}, transitions=REST)

    def last_numbers(model):
        return hmmcr.project(model, values, YEARS).sel(year=2009)

    with_totals = variant.changed(derived={"rests": "resting", "both": "resting + resting2"})
    usual = last_numbers(with_totals)
    assert usual["rests"] == pytest.approx(usual["resting"] + usual["resting2"]) == usual["both"]
    assert warnings_of(with_totals) == ""

    mature_without_copy = float(usual["mature"] - usual["resting2"])
    left_out = variant.changed(stages={"resting2": {"not_in": ["mature"]}})
    assert last_numbers(left_out)["mature"] == pytest.approx(mature_without_copy)

    regrouped = variant.changed(groups={"adults": ["receptive", "calving", "resting"]})
    assert last_numbers(regrouped)["mature"] == pytest.approx(mature_without_copy)
    assert "left out of adults" in warnings_of(regrouped)

    doomed = variant.changed(stages={"resting2": {"survival": 0}})
    assert last_numbers(doomed)["mature"] < usual["mature"]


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
    path = tmp_path / "rest.toml"
    rows = "\n".join(f'{key} = {{ resting2 = "beta", receptive = "remainder" }}' for key in REST)
    path.write_text(f'extends = "three_stage"\nstages.resting2.survival = "S"\n[transitions]\n{rows}')
    _, values = plain("three_stage")
    (tmp_path / "values.json").write_text(json.dumps(values))

    given = ("--params", tmp_path / "values.json", "--years", "2001:2009")
    data = tmp_path / "a.csv"
    fit = tmp_path / "a.nc"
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
    assert shown["parent"] == "three_stage"
    changes = {change["key"]: (change["before"], change["after"]) for change in shown["changes"]}
    assert changes["transitions.immature[4:13].receptive"] == ("maturing", None)
    assert "+ transitions.receptive.receptive = delta" in run("show", "delta_loop").out


def test_the_diagram_of_a_variant_marks_what_is_new():
    def legend_of(name):
        legend = hmmcr.plots.life_cycle(name).get_legend()
        return [text.get_text() for text in legend.get_texts()]

    assert "new" not in legend_of("three_stage")
    assert "new" in legend_of("delta_loop")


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
    "N_calving": 300,
    "N_receptive": 300,
    "N_resting": 350,
    "p_adult": 0.8,
    "p_calf": 0.5,
}
GALLERY = {
    "first_time_mothers": WHALES | {"gamma_first": 0.35, "alpha_first": 0.2},
    "rest_after_loss": WHALES | {"gamma": 0.25, "beta_loss": 0.6},
    "post_reproductive": WHALES | {"retire": 0.06, "p_alone": 0.3},
    "remigration": {"S": 0.92, "p": 0.8, "back[breeding]": 0.1, "back[away[1]]": 0.6, "back[away[2]]": 0.45},
    "density_dependent": {"phi": 0.8, "p": 0.5, "starting": 500, "growth": 0.4, "K": 3000},
    "two_sexes": {"phi": 0.8, "p[female]": 0.3, "p[male]": 0.6, "starting": 300, "entries": 70, "female_share": 0.4},
}


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("gallery/*.toml")), ids=lambda path: path.stem)
def test_each_example_is_short_and_gives_back_its_values(path):
    assert len(path.read_text().splitlines()) < 30
    name = f"gallery/{path.stem}"
    truth = GALLERY[path.stem]
    catalogue = hmmcr.simulate(name, truth, (1, 22), seed=1, releases=200)
    is_of_whales = "tau" in truth
    steady = {"formulas": {"p_adult": "1", "p_calf": "1"}, "fixed": {"tau": 1}} if is_of_whales else {}
    starts = None if path.stem == "remigration" else 2  # it has a local optimum, so it needs the default search
    fit = hmmcr.fit(name, catalogue, starts=starts, errors="hessian", **steady)
    assert fit.converged

    checked = [key for key in truth if key not in WHALES or key in ("S", "beta")]
    estimates = fit.estimates.sel(name=checked)
    true_values = np.array([truth[key] for key in checked])
    assert (abs(estimates["estimate"] - true_values) < 3.5 * estimates["se"]).all()
    assert (estimates["se"] < true_values / 3).all()


def test_a_value_for_a_stage_holds_for_its_copy_unless_that_has_its_own():
    model, values = plain("three_stage")
    variant = model.changed(stages={"resting2": {"like": "resting"}}, transitions=REST)
    values["S[resting]"] = 0.5
    whole = hmmcr.project(model, values, YEARS)["total"]
    parted = hmmcr.project(variant, values, YEARS)["total"]
    xr.testing.assert_allclose(whole, parted)

    with_own_value = hmmcr.project(variant, values | {"S[resting2]": 0.9}, YEARS)["total"]
    assert with_own_value[-1] > whole[-1]
