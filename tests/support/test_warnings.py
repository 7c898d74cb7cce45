"""A warning points at the user's own line, however deep in hmmcr it arose."""

import inspect
import types
from contextlib import contextmanager
from functools import cached_property

import attrs
import pytest

import hmmcr
from hmmcr.support.errors import collecting_warnings, warn


def next_line():
    return (__file__, inspect.currentframe().f_back.f_lineno + 1)


def places_of(caught):
    return {(warning.filename, warning.lineno) for warning in caught}


def as_if_in_hmmcr(function):
    return types.FunctionType(function.__code__, {"__name__": "hmmcr.somewhere", "warn": warn}, function.__name__)


def test_reading_a_catalogue(tmp_path):
    path = tmp_path / "dippers.inp"
    path.write_text("1010 12; 0110 7; 0000 3;")
    with pytest.warns(hmmcr.HmmcrWarning) as caught:
        line = next_line()
        hmmcr.read(path)
    assert places_of(caught) == {line}


def test_checking_a_model():
    moves = {"resting": {"lost": "beta", "receptive": "remainder"}, "lost": {"receptive": 1}}
    variant = hmmcr.model("three_stage").changed(stages={"lost": {"survival": "S"}}, transitions=moves)
    with pytest.warns(hmmcr.HmmcrWarning, match="the new stage lost") as caught:
        line = next_line()
        hmmcr.model(variant)
    assert places_of(caught) == {line}


@pytest.mark.parametrize("slots", [False, True])
def test_reading_a_cached_property(slots):
    @attrs.define(slots=slots)
    class Result:
        @cached_property
        @as_if_in_hmmcr
        def numbers(self):
            warn("These are doubtful.")
            return 1

    with pytest.warns(hmmcr.HmmcrWarning) as caught:
        line = next_line()
        assert Result().numbers == 1
    assert places_of(caught) == {line}


def test_entering_a_with_block():
    @contextmanager
    @as_if_in_hmmcr
    def block():
        warn("There are no workers.")
        yield

    with pytest.warns(hmmcr.HmmcrWarning) as caught:
        line = next_line()
        with block():
            pass
    assert places_of(caught) == {line}


def test_another_library_between_two_parts_of_hmmcr_is_passed_over():
    @as_if_in_hmmcr
    def objective():
        warn("This is impossible.")

    def optimiser(function):
        function()

    @as_if_in_hmmcr
    def fit(optimiser, objective):
        optimiser(objective)

    with pytest.warns(hmmcr.HmmcrWarning) as caught:
        line = next_line()
        fit(optimiser, objective)
    assert places_of(caught) == {line}


def test_collected_warnings_are_kept_once_and_not_shown(recwarn):
    with collecting_warnings() as messages:
        for message in ("first", "second", "first"):
            warn(message)
    assert messages == ["first", "second"]
    assert not recwarn
