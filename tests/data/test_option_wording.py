"""A message gives a flag on the command line, and in Python a call that works."""

import ast
import re

import pytest

from hmmcr.support.errors import HmmcrError, collecting_warnings
from hmmcr.support.spelling import on_command_line

FAULTS = [
    ("ch\n1001\n110\n11\n", "--occasions 4"),
    ("id,ch\na,11\na,10\n", "--column id="),
    ("ch,count\n11,5\n", "--column freq=count"),
    ("ch;freq\n11;1.000\n10;12\n", "--decimal ."),
    ("id,2001,2003\na,1,1\n", "--no-survey 2002"),
    ("id,2001,2002\na,1,NA\nb,0,1\n", "--code NA=."),
    ("id,year,event\na,1,calf\na,1,mother\n", "--prefer calf,mother"),
    ("id,year,sex\na,1,F\na,2,M\n", "--sex-conflicts unknown"),
    ("W10,2001\nW10,2002\nW11,2001\n", "--column id=1 --column year=2"),
]


def complaints(load, text, **options):
    """The error, or else every warning and conflict."""
    with collecting_warnings() as warnings:
        try:
            catalogue = load(text, **options)
        except HmmcrError as error:
            return str(error)
    return " ".join([*warnings, *catalogue.conflicts.values()])


@pytest.mark.parametrize(("text", "flags"), FAULTS)
def test_the_command_line_is_given_flags(load, text, flags):
    with on_command_line():
        assert flags in complaints(load, text)


@pytest.mark.parametrize("text", [text for text, _ in FAULTS])
def test_the_call_given_to_python_ends_the_complaint(load, text):
    advice = re.search(r"hmmcr\.read\(\.\.\., (?P<name>\w+)=(?P<value>.*?)\)", complaints(load, text))
    assert complaints(load, text, **{advice["name"]: ast.literal_eval(advice["value"])}) == ""
