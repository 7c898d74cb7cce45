"""Model files: those that are right load and save, and any other is refused with its place."""

from functools import cache

import attrs
import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmcr
from hmmcr.graph.checks import resolve
from hmmcr.graph.expressions import evaluate, parse
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.loading import shipped_names
from hmmcr.support.toml_tables import unstructure
from tests.helpers import SAMPLES

SKETCH = """
extends = "three_stage"
about = "Adds early abortion."
[parameters]
delta = { kind = "probability", about = "early abortion" }
[transitions.receptive]
receptive = "delta"
resting = "gamma"
calving = "remainder"
"""
# What a file that extends three_stage gets wrong, and words that the message must hold.
FAULTS = {
    'format = "1"': ["format", "a whole number"],
    'transitions.resting.resting = "betta"': ["transitions.resting.resting", "Did you mean 'beta'"],
    'transitions.resting.restin = "beta"': ["transitions.resting", "Did you mean 'resting'"],
    'emissions.calving.adlt = "p_adult"': ["emissions.calving", "Did you mean 'adult'"],
    "parameters.S.strat = 0.9": ["parameters.S", "Did you mean 'start'"],
    "paramters.S.start = 0.9": ["Did you mean 'parameters'"],
    'parameters.S.kind = "chance"': ["parameters.S.kind", "probability"],
    "parameters.S.fixed = 1.2": ["parameters.S", "1.2"],
    "parameters.S.fixed = nan": ["parameters.S.fixed"],
    'parameters.S = "high"': ["parameters.S", "a table"],
    'parameters = { S.same_as = "Sj", Sj.same_as = "S" }': ["circular"],
    'parameters.S.formula = "__import__(os)"': ["unknown function"],
    'stages.lost.survival = "S"\ntransitions.lost.resting = 1': ["stages.lost", "unreachable"],
    'stages.lost.survival = "S"\ntransitions.resting.lost = 0.1': ["where survivors of lost go"],
    "stages.lost.about = 'no survival'": ["stages.lost", "'survival' is missing"],
    'stages.dead.survival = "S"': ["reserved"],
    "stages.immature.ages = [1, 99999999]": ["limit"],
    'transitions.resting = { resting = 0.7, calving = 0.6, receptive = "remainder" }': ["more than one"],
    'transitions.resting.receptive = "alpha"': ["transitions.resting", "do not always sum to one"],
    'transitions.resting = { resting = "remainder", receptive = "remainder" }': ["only one"],
    'transitions."immature[14]" = { "immature[age+1]" = "remainder" }': ["no immature[15]"],
    'transitions."immature[3:5]".receptive = 1': ["both cover"],
    'transitions.resting.resting = "beta * age"': ["`age`"],
    'let = { a = "b", b = "a", maturing = "a" }': ["circular"],
    'derived = { a = "b", b = "a + 1" }': ["circular"],
    'derived.S = "calf"': ["already names"],
    'penalties.x = { on = "Q", mean = 0, sd = 1 }': ["penalties.x.on", "'Q'"],
    'traits.sex = { f = ["adults"], m = ["calf", "immature"] }': ["lifelong"],
    'events.other.code = "1"': ["already means"],
    "format = 2": ["upgrade"],
    "stages = = 1": ["not valid TOML", "line 2"],
    "let.maturing = \"__import__('os').system('true')\"": ["let.maturing", "not allowed"],
    'let.maturing = "(S).__class__"': ["let.maturing"],
    f'let.maturing = "{"(" * 300}S{")" * 300}"': ["let.maturing"],
    f'let.maturing = "{"-" * 300}S"': ["limit"],
}


def written(folder, text, name="variant.toml"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_models_and_their_presets_resolve_and_survive_toml(name, tmp_path):
    model = hmmcr.model(name)
    presets = [model.preset(preset) for preset in model.presets]
    for variant in (model, *presets):
        variant.save(tmp_path / "saved.toml")
        assert hmmcr.model(tmp_path / "saved.toml") == variant


def test_a_variant_in_toml_or_python_is_the_shipped_one(tmp_path):
    row = {"receptive": "delta", "resting": "gamma", "calving": "remainder"}
    changes = {"parameters": {"delta": hmmcr.Parameter()}, "transitions": {"receptive": row}}
    variants = [
        written(tmp_path, SKETCH),
        hmmcr.Model(extends="three_stage", **changes),
        hmmcr.model("three_stage").changed(**changes),
    ]
    catalogue = hmmcr.read(SAMPLES / "simulated/delta_loop.csv", years=(1979, 2020))
    for variant in variants:
        loglik = hmmcr.evaluate(variant, catalogue, SAMPLES / "simulated/delta_loop.json").loglik
        assert loglik == pytest.approx(-2653.2182587427105, abs=1e-8)  # from the JAX peer


def test_models_are_frozen():
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        hmmcr.model("cjs").parameters["p"].fixed = 1


@pytest.mark.parametrize(("fault", "words"), FAULTS.items(), ids=range(len(FAULTS)))
def test_a_faulty_declaration_is_refused_with_its_place(fault, words, tmp_path):
    with pytest.raises(hmmcr.HmmcrError) as refusal:
        hmmcr.model(written(tmp_path, f'extends = "three_stage"\n{fault}\n'))
    assert [word for word in ["variant", *words] if word not in str(refusal.value)] == []


def test_extends_follows_files_and_presets(tmp_path):
    written(tmp_path, 'extends = "cjs:two_class"\nparameters.phi.fixed = 0.9', "parent.toml")
    path = written(tmp_path, 'extends = "parent.toml"\nparameters.phi.formula = "year"\nevents.seen.code = false')
    child = hmmcr.model(path)
    assert child.parameters["phi"].fixed is None
    assert child.events["seen"].code is None
    assert list(child.strata) == ["class"]


def test_a_circle_of_extends_is_refused(tmp_path):
    written(tmp_path, 'extends = "parent.toml"')
    written(tmp_path, 'extends = "variant.toml"', "parent.toml")
    with pytest.raises(hmmcr.HmmcrError, match=r"circular: variant\.toml > parent\.toml > variant\.toml"):
        hmmcr.model(tmp_path / "variant.toml")


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("tree_stage", {}, "Did you mean 'three_stage'"),
        ("three_stage:south_africa", {}, "unknown preset"),
        ("three_stage", {"mark_los": "as_printed"}, "Did you mean 'mark_loss'"),
        ("three_stage", {"mark_loss": "printed"}, "as_defined, as_printed"),
        ("delta_loop:south_africa_2020", {"weight": "heavy"}, "expected a number"),
        ("absent.toml", {}, "no file"),
    ],
)
def test_unknown_models_presets_and_options_are_named(source, options, words):
    with pytest.raises(hmmcr.HmmcrError, match=words):
        hmmcr.model(source, options)


def test_arithmetic_has_its_usual_meaning():
    expression = parse("-2^2 + lambda / 4 * logistic(0) + max(1e-1, .5) + (lambda >= 8)", "here")
    assert evaluate(expression, lambda _: np.float64(8), "here") == -4 + 1 + 0.5 + 1


WORDS = "S a_m age year all immature 1 0 2.5 1e999 log( mean( I( lag( poly( (1|year) stable remainder {state} ** =="
PIECES = [*WORDS.split(), *"()[]:,+-*/^|~.`'<é \0"]
texts = st.lists(st.sampled_from(PIECES), max_size=7).map("".join)
values = st.recursive(
    texts | st.booleans() | st.integers(-3, 20) | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=400)
@given(texts | st.text(max_size=12))
def test_any_text_is_an_expression_or_our_error(text):
    for read in (parse, parse_formula):
        try:
            assert read(text, "the place") is not None
        except hmmcr.HmmcrError as error:
            assert "the place" in str(error)


cached_model = cache(hmmcr.model)


def damage_one_entry(table, data):
    """Replace, rename or delete one entry, going into an inner table nine times in ten."""
    key = data.draw(st.sampled_from(sorted(table)))
    while isinstance(table[key], dict) and table[key] and data.draw(st.integers(0, 9)) > 0:
        table = table[key]
        key = data.draw(st.sampled_from(sorted(table)))

    damage = data.draw(st.sampled_from(["replace", "rename", "delete"]))
    entry = table.pop(key)
    if damage == "replace":
        table[key] = data.draw(texts | values)
    elif damage == "rename":
        table[data.draw(texts)] = entry


@settings(max_examples=400)
@given(st.sampled_from(["three_stage:south_africa_2012", "gray_whale:J", "multievent"]), st.data())
def test_any_damage_to_a_model_file_gives_a_model_or_our_error(tmp_path_factory, name, data):
    table = unstructure(cached_model(name))
    damage_one_entry(table, data)
    try:
        model = hmmcr.model(written(tmp_path_factory.getbasetemp(), tomli_w.dumps(table)))
        assert resolve(model).stages.names
    except hmmcr.HmmcrError as error:
        assert ":" in str(error)
