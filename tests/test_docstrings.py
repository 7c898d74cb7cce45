"""What `help` shows: every public argument and field is explained, and every example gives the output that it shows."""

import doctest
import inspect
import re
from functools import cached_property

import attrs
import pytest
from matplotlib import pyplot

import hmmcr
from hmmcr.checking.contingency.catalogue_tests import CatalogueTests
from hmmcr.checking.goodness_of_fit import Check
from hmmcr.checking.identifiability import Identifiability
from hmmcr.checking.replicates import Replicated
from hmmcr.estimates.given_values import Evaluation
from hmmcr.likelihood.objective import Objective
from hmmcr.populations.joint_fits import JointFit
from hmmcr.selection.averaging import Averaged
from hmmcr.selection.criteria import LikelihoodRatio
from hmmcr.selection.model_sets import FitSet, Sweep

RESULTS = (
    Averaged,
    CatalogueTests,
    Check,
    Evaluation,
    FitSet,
    Identifiability,
    JointFit,
    LikelihoodRatio,
    Objective,
    Replicated,
    Sweep,
)
PUBLIC = {name: getattr(hmmcr, name) for name in hmmcr.__all__ if name != "plots"}
PUBLIC |= {f"plots.{name}": getattr(hmmcr.plots, name) for name in hmmcr.plots.__all__}
PUBLIC |= {result.__name__: result for result in RESULTS}
# Their keywords are the user's own names: variables, a model's options, or the tables of a model file.
OPEN_ENDED = {"predict", "with_options", "changed"}


def section(thing, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[A-Z][\w ]+\n-+\n|\Z)", inspect.getdoc(thing) or "", re.M | re.S)
    return found[1] if found else ""


def explained(thing, *titles):
    """The names that head an entry with some words under it."""
    text = "\n".join(section(thing, title) for title in titles)
    headings = re.findall(r"^([*\w, ]+?)(?: : .*)?\n    \S", text, re.M)
    return {name.strip("* ") for heading in headings for name in heading.split(",")}


def members(kind):
    return {name: member for name, member in vars(kind).items() if not name.startswith("_")}


def check_function(function):
    signature = inspect.signature(function)
    assert explained(function, "Parameters") == set(signature.parameters) - {"self"}, function.__qualname__
    if signature.return_annotation is not None:
        assert section(function, "Returns"), function.__qualname__
    if function.__name__ not in OPEN_ENDED:
        assert [each.name for each in signature.parameters.values() if each.kind is each.VAR_KEYWORD] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_field_is_explained(name):
    thing = PUBLIC[name]
    if inspect.isfunction(thing):
        check_function(thing)
        return
    fields = [field.name for field in attrs.fields(thing)] if attrs.has(thing) else getattr(thing, "_fields", [])
    assert {field for field in fields if not field.startswith("_")} <= explained(thing, "Parameters", "Attributes")
    for member in members(thing).values():
        if inspect.isfunction(member) and member.__module__.startswith("hmmcr"):
            check_function(member)
        elif isinstance(member, property | cached_property):
            assert member.__doc__


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_give_their_output(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if PUBLIC[name] not in RESULTS:  # the function that makes a result has its example
        assert ">>>" in section(PUBLIC[name], "Examples")
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"hmmcr": hmmcr}):
        runner.run(examples)
    pyplot.close("all")
    assert runner.failures == 0
