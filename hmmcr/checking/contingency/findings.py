"""What each significant test suggests, in plain words, and the formula that would allow for it."""

from typing import NamedTuple

import xarray as xr

from hmmcr.checking.contingency.occasion_tables import (
    LASTING_TRAP_DEPENDENCE,
    MEMORY,
    SIGHTING_TESTS,
    STATE_TESTS,
    TIME_TO_RETURN,
    TRANSIENCE,
    TRANSIENCE_BY_STATE,
    TRAP_DEPENDENCE,
)
from hmmcr.checking.contingency.table_sums import OVERALL, SummedTest
from hmmcr.support.spelling import in_callers_words, keyword

# The parameters of `cjs` and `multistate`, in which formulas are written.
SURVIVAL, SIGHTING, MOVEMENT = "phi", "p", "psi"


class Finding(NamedTuple):
    """A significant result."""

    test: str
    suggests: str
    """A few words, such as "transients"."""
    evidence: str
    meaning: str
    parameter: str | None
    term: str | None
    """What to add to that parameter's formula; None where no formula allows for it."""
    kept_terms: str = ""
    """What the shipped model's formula has by default, and the new one must keep."""

    @property
    def terms(self) -> str | None:
        """The right side of the formula."""
        return f"{self.kept_terms} + {self.term}" if self.kept_terms else self.term

    @property
    def formula(self) -> str | None:
        """Such as `p ~ seen_last`."""
        return None if self.terms is None else f"{self.parameter} ~ {self.terms}"

    @property
    def explanation(self) -> str:
        """What was found, and what it may mean."""
        name = "The overall test" if self.test == OVERALL else f"Test {self.test}"
        return f"{name} suggests {self.suggests} ({self.evidence}). {self.meaning}"

    @property
    def remedy(self) -> str:
        """The formula as the caller would type it; empty if there is none."""
        if self.terms is None:
            return ""
        option = in_callers_words(
            command=f"--formula '{self.formula}'", python=f'formulas={{"{self.parameter}": "{self.terms}"}}'
        )
        return f"To allow for it: {option}"

    def __str__(self) -> str:
        return f"{self.explanation} {self.remedy}".rstrip()


class _Reading(NamedTuple):
    suggests: str
    meaning: str
    parameter: str
    term: str


_AFTER_FIRST_INTERVAL = "I(since_marking > 0)"
_EACH_ANIMAL = "(1|id)"
# By the test, and by the sign of its z; 0 where it has none, or z is not significant.
_READINGS = {
    (TRANSIENCE, 1): _Reading(
        "transients",
        "Newly marked animals are seen again less often than those seen before. Some may only be passing through, be "
        "young, or be harmed by marking. Survival comes out too low if this is ignored.",
        SURVIVAL,
        _AFTER_FIRST_INTERVAL,
    ),
    (TRANSIENCE, -1): _Reading(
        "survival that falls after marking",
        "Newly marked animals are seen again more often than those seen before, as when animals age or marks wear out.",
        SURVIVAL,
        "since_marking",
    ),
    (TRANSIENCE, 0): _Reading(
        "that new and old animals differ on some occasions",
        "Their chances of being seen again differ, but in no steady direction. Look at the tests by occasion.",
        SURVIVAL,
        f"year * {_AFTER_FIRST_INTERVAL}",
    ),
    (TIME_TO_RETURN, 0): _Reading(
        "that new and old animals return at different times",
        "Of those seen again, the newly marked come back sooner or later than the rest, as when young animals stay "
        "away, or some animals are always easier to see.",
        SIGHTING,
        "I(since_marking > {interval})",
    ),
    (TRAP_DEPENDENCE, -1): _Reading(
        "trap-happiness",
        "An animal seen on one occasion is likelier to be seen on the next than one that was missed. Traps need not be "
        "the cause: observers may return to the same places, or animals may stay away for several occasions.",
        SIGHTING,
        "seen_last",
    ),
    (TRAP_DEPENDENCE, 1): _Reading(
        "trap-shyness",
        "An animal seen on one occasion is less likely to be seen on the next than one that was missed. Animals that "
        "are seen only when they breed, and rest in between, do this too: a model with those stages needs no more.",
        SIGHTING,
        "seen_last",
    ),
    (TRAP_DEPENDENCE, 0): _Reading(
        "trap dependence on some occasions",
        "Being seen changes the chance of being seen next time, but in no steady direction. Look at the tests by "
        "occasion.",
        SIGHTING,
        "year * seen_last",
    ),
    (LASTING_TRAP_DEPENDENCE, 0): _Reading(
        "lasting differences in sighting",
        "Whether an animal was seen still matters two or more occasions later. Some animals may always be easier to "
        "see, or may stay away for long spells, or breed in a cycle.",
        SIGHTING,
        _EACH_ANIMAL,
    ),
    (MEMORY, 0): _Reading(
        "memory",
        "Where an animal is next seen depends on where she was before, and not only on where she is now. The formula "
        "lets some animals always move more than others; a return to a former state needs stages that remember it.",
        MOVEMENT,
        _EACH_ANIMAL,
    ),
}
_UNEQUAL_SIGHTING = _Reading(
    "that some animals are always easier to see",
    "That one cause gives the look of both transients and trap-happiness, so try it first. Numbers of animals come "
    "out too low if it is ignored.",
    SIGHTING,
    _EACH_ANIMAL,
)
# The default formulas of `multistate`.
_TERMS_WITH_STATES = {SURVIVAL: "stage", SIGHTING: "stage", MOVEMENT: "stage:to"}

LEVEL = 0.05  # the conventional level, for a test's chi-square and for its z


def findings_from(
    tests: xr.Dataset, within_groups: xr.Dataset | None, by_group: xr.Dataset | None, interval: float
) -> list[Finding]:
    """A finding for each thing that a test suggests: in all the groups, in one of them, or with the groups pooled.

    `interval` is the longest time from one occasion to the next.
    """
    names = tests["test"].values.tolist()
    has_states = MEMORY in names
    findings = []
    for test in (*STATE_TESTS, *SIGHTING_TESTS):  # where there are states, their tests say more
        if test not in names:
            continue
        for reading, evidence in _readings(test, _views(test, tests, within_groups, by_group)).items():
            findings.append(_finding(test, reading, evidence, has_states, interval))

    suggested = {(finding.test, finding.suggests) for finding in findings}
    has_transients = (TRANSIENCE, _READINGS[TRANSIENCE, 1].suggests) in suggested
    is_trap_happy = (TRAP_DEPENDENCE, _READINGS[TRAP_DEPENDENCE, -1].suggests) in suggested
    if has_transients and is_trap_happy:
        both = f"{TRANSIENCE} with {TRAP_DEPENDENCE}"
        findings.append(_finding(both, _UNEQUAL_SIGHTING, "both are significant", has_states, interval))
    if OVERALL in names:
        findings += _overall_findings(_views(OVERALL, tests, within_groups, by_group), has_states)
    return findings


_POOLED = "groups pooled: "


def _views(
    test: str, tests: xr.Dataset, within_groups: xr.Dataset | None, by_group: xr.Dataset | None
) -> dict[str, SummedTest]:
    """Each version of a test that is shown, under the words that introduce it. The most telling comes first."""
    if within_groups is None or by_group is None:
        return {"": _row(tests, test)}
    views = {"within groups: ": _row(within_groups, test)}
    for group in by_group["group"].values.tolist():
        views[f"in {group}: "] = _row(by_group.sel(group=group), test)
    views[_POOLED] = _row(tests, test)
    return views


def _row(table: xr.Dataset, test: str) -> SummedTest:
    row = table.sel(test=test)
    return SummedTest(*(row[name].item() for name in SummedTest._fields))


def _readings(test: str, views: dict[str, SummedTest]) -> dict[_Reading, str]:
    """What the significant versions of a test suggest, each with its evidence."""
    evidence_by_sign: dict[int, dict[str, str]] = {}
    for where, result in views.items():
        if result.z_p_value < LEVEL:
            sign = 1 if result.z > 0 else -1
            evidence_by_sign.setdefault(sign, {})[where] = f"z = {result.z:.2f}, {_p_text(result.z_p_value)}"
        elif result.p_value < LEVEL:
            evidence_by_sign.setdefault(0, {})[where] = _p_text(result.p_value)
    if len(evidence_by_sign) > 1:
        evidence_by_sign.pop(0, None)  # a direction, once found, says more
    kind = TRANSIENCE if test == TRANSIENCE_BY_STATE else test
    return {_READINGS[kind, sign]: _evidence_text(evidence) for sign, evidence in evidence_by_sign.items()}


def _evidence_text(evidence: dict[str, str]) -> str:
    """Pooled groups are cited only where nothing else shows the effect, since their differences can cause it."""
    unpooled = [where + figures for where, figures in evidence.items() if where != _POOLED]
    if unpooled:
        return "; ".join(unpooled)
    return f"{evidence[_POOLED]}, but only with the groups pooled, so differences between them may be the cause"


_LEAST_P_SHOWN = 0.001  # further out, the chi-square approximation does not give even the first figure


def _p_text(p_value: float) -> str:
    return f"p < {_LEAST_P_SHOWN}" if p_value < _LEAST_P_SHOWN else f"p = {p_value:.2g}"


def _finding(test: str, reading: _Reading, evidence: str, has_states: bool, interval: float) -> Finding:
    meaning = reading.meaning
    kept_terms = _TERMS_WITH_STATES[reading.parameter] if has_states else ""
    if has_states and test not in STATE_TESTS:
        meaning += " This test ignores states, so differences between them may be the whole cause."
    # `since_marking` is in units of time, and is rounded to nine decimals.
    term = reading.term.format(interval=str(round(interval, 9)).removesuffix(".0"))
    return Finding(test, reading.suggests, evidence, meaning, reading.parameter, term, kept_terms)


_MOST_OVERDISPERSION = 3  # beyond it, the model's structure is taken to be wrong (Lebreton and others 1992)


def _overall_findings(views: dict[str, SummedTest], has_states: bool) -> list[Finding]:
    evidence = {where: _p_text(result.p_value) for where, result in views.items() if result.p_value < LEVEL}
    if not evidence:
        return []
    c_hat = next(iter(views.values())).c_hat
    meaning = "Allow first for whatever the other tests suggest."
    if has_states:
        meaning += " This test ignores states, so its c-hat is not that of a multistate model."
    elif c_hat > _MOST_OVERDISPERSION:
        meaning += f" A c-hat above {_MOST_OVERDISPERSION} calls for a better model, and not only for wider intervals."
    elif c_hat > 1:
        option = keyword("overdispersion") + in_callers_words(command=" ", python="")
        meaning += f" If they point to no cause, choose between models by QAIC: give select {option}{c_hat:.2f}."
    suggests = "that the Cormack-Jolly-Seber model does not fit"
    return [Finding(OVERALL, suggests, _evidence_text(evidence), meaning, None, None)]
