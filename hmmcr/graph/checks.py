"""Resolving a declaration, and refusing one that could never be a model.

Unknown names are refused as the graph is built. The checks here are of the whole. Each message starts with the place
in the declaration.
"""

import math
import re
import zlib
from collections import Counter
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.graph.declaration import Model, Parameter, takes_states, with_options_applied, with_states
from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.expressions import Expression, evaluate, number
from hmmcr.graph.facts import check_facts
from hmmcr.graph.formulas import ANIMAL, parse_formula
from hmmcr.graph.graph import INFLOW, NEWBORN, REMAINDER, Graph, Row
from hmmcr.graph.new_stages import check_new_stages
from hmmcr.graph.series_expressions import by_age, check_series, derived_source
from hmmcr.graph.sites import STABLE, Site
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.support.remembering import remembered

EXAMPLE_STATES = ("A", "B")  # the fewest that give {other} a meaning
ZERO = number(0)


@remembered
def resolve(model: Model) -> Graph:
    """The checked graph. A model whose states come from a catalogue gets example ones if it has none yet."""
    model = with_options_applied(model)
    if takes_states(model):
        model = with_states(model, EXAMPLE_STATES)
    graph = Graph(model)

    _check_names(graph)
    _check_lead_in(graph)
    _check_parameters(graph)
    _check_event_codes(graph)
    _check_sightings(graph)
    _check_probabilities(graph)
    _check_population(graph)
    _check_reachable(graph)
    _check_traits(graph)
    check_facts(graph)
    _check_reading(graph)
    _check_strata(graph)
    _check_derived_and_penalties(graph)
    check_new_stages(graph)
    return graph


RESERVED = {REMAINDER, INFLOW, NEWBORN, STABLE, "age", "year", "first", "last", "all"}
_ONE_WORD = re.compile(r"[^\W\d]\w*")


def _check_names(graph: Graph) -> None:
    """Expressions read stages, groups, parameters, `let` and derived quantities alike, so no two can share a name."""
    meanings = dict.fromkeys(graph.stages.sets, "a stage or group")
    for table in ("parameters", "let", "derived"):
        for name in getattr(graph.model, table):
            if name in RESERVED or not _ONE_WORD.fullmatch(name):
                raise HmmcrError(f"{graph.place(table, name)}: '{name}' is reserved, or is not one word.")
            if name in meanings:
                raise HmmcrError(f"{graph.place(table, name)}: '{name}' already names {meanings[name]}.")
            meanings[name] = f"an entry of [{table}]"


def _check_lead_in(graph: Graph) -> None:
    if not 0 <= graph.model.lead_in <= limits.OCCASIONS:
        raise HmmcrError(f"{graph.place('lead_in')}: give 0 to {limits.OCCASIONS} years.")


# Parameters.

RANGES = {
    "probability": (0, 1),
    "positive": (0, math.inf),
    "number": (0, math.inf),
    "real": (-math.inf, math.inf),
    DATA: (-math.inf, math.inf),
}


def _check_parameters(graph: Graph) -> None:
    for name, parameter in graph.model.parameters.items():
        place = graph.place("parameters", name)
        _check_range(name, parameter, place)
        _check_free_years(parameter, place)
        _check_formula(parameter, place)
        graph.stages.assign(list(parameter.groups), f"{place}.groups")  # it refuses unknown or clashing groups
        graph.tied_to(name)  # it refuses a faulty tie, even of a parameter that nothing reads


def _check_range(name: str, parameter: Parameter, place: str) -> None:
    """A fixed value can be at an end of the range. A start cannot, since it would be infinite on the link scale."""
    if parameter.kind not in RANGES:
        raise unknown(f"{place}.kind", "kind", parameter.kind, RANGES)
    low, high = RANGES[parameter.kind]

    by_label: dict[str, Any] = parameter.fixed if isinstance(parameter.fixed, dict) else {"": parameter.fixed}
    for label, value in by_label.items():
        if value is not None and not low <= value <= high:
            printed = f"{name}[{label.removeprefix('year=')}]" if label else name
            raise HmmcrError(f"{place}: {printed} is {value}, but a {parameter.kind} runs from {low} to {high}.")

    if parameter.start is not None and not low < parameter.start < high:
        raise HmmcrError(f"{place}.start: give a value strictly between {low} and {high}.")


def _check_free_years(parameter: Parameter, place: str) -> None:
    if parameter.free and (parameter.free[0] > parameter.free[1] or parameter.fixed is None):
        raise HmmcrError(f"{place}.free: give [first year, last year], and `fixed` for the other years.")


def _check_formula(parameter: Parameter, place: str) -> None:
    formula = parse_formula(parameter.formula or "1", f"{place}.formula")
    if parameter.kind == DATA and parameter.formula not in (None, "year"):
        raise HmmcrError(f"{place}: it is data, with a value for each year, so it takes no formula.")
    if parameter.kind == "number" and ANIMAL in formula.random:
        raise HmmcrError(f"{place}: a number of animals cannot have an effect for each animal.")
    for term, spread in parameter.sd.items():
        if term not in formula.random:
            raise unknown(f"{place}.sd", "random effect", term, formula.random)
        if spread < 0:
            raise HmmcrError(f"{place}.sd.{term}: a spread cannot be negative.")


# Events.


def _check_event_codes(graph: Graph) -> None:
    """A history can give an event's name or its code, in any case, so each spelling must have one meaning."""
    events = graph.model.events
    meanings = {"0": "not seen", ".": "nobody looked"}
    for name, event in events.items():
        code = event.code if event.code else name
        for spelling in {name.casefold(), code.casefold()}:
            meaning = meanings.setdefault(spelling, name)
            if meaning != name or name == "0":
                raise HmmcrError(f"{graph.place('events', name)}: '{spelling}' already means '{meaning}'.")
    limits.check(graph.place("events"), "events", len(events), limits.EVENT_CODES)

    defaults = [name for name, event in events.items() if event.default]
    if len(defaults) > 1:
        raise HmmcrError(f"{graph.place('events')}: only one event can be the default.")


def _check_sightings(graph: Graph) -> None:
    """Some stage must be seen, and every sighting must be recorded as a declared event."""
    if not graph.seen_stages:
        raise HmmcrError(f"{graph.place('emissions')}: no stage is ever seen; declare [events] and [emissions].")
    for stage, site in graph.sighting.items():
        if stage not in graph.emissions:
            raise HmmcrError(f"{site.place}: the stage needs a row of [emissions] to say what a sighting records.")

    pairs = graph.model.pairs
    if pairs is not None:
        for key, event in (("mother", pairs.mother), ("young", pairs.young)):
            if event not in graph.model.events:
                raise unknown(graph.place("pairs", key), "event", event, graph.model.events)


# Probabilities. There is no algebra here: each expression is tried at many values of all that it reads.

TRIALS = 64  # more would less often refuse an expression that is possible only in a narrow range, but take longer


def _check_probabilities(graph: Graph) -> None:
    for stage, name in enumerate(graph.stages.names):
        has_survivors = graph.survival[stage].expression != ZERO
        if has_survivors and stage not in graph.transitions:
            raise HmmcrError(f"{graph.place('transitions')}: say where survivors of {name} go.")
    for sites in (graph.survival, graph.sighting, graph.keeps_mark, graph.counted_as_marked, graph.found, graph.apart):
        for site in sites.values():
            _trial_probabilities(graph, site)
    for row in graph.rows:
        _check_sums_to_one(graph, row)


ROUNDING_ERROR = 1e-12  # by which branches that leave nothing for the remainder may seem to pass one
SUM_TOLERANCE = 1e-9  # with no remainder; it also lets thirds be written as decimals, if to ten places


def _check_sums_to_one(graph: Graph, row: Row) -> None:
    """With a remainder, the branches must leave it something in some trial. Without, they must sum to one in all."""
    total = np.zeros(TRIALS)
    for site in row.branches.values():
        total = total + _trial_probabilities(graph, site)

    if row.remainder is None:
        if (abs(total - 1) > SUM_TOLERANCE).any():
            raise HmmcrError(f'{row.place}: the branches do not always sum to one; make one of them "{REMAINDER}".')
    elif not (total <= 1 + ROUNDING_ERROR).any():
        raise HmmcrError(f"{row.place}: the branches sum to more than one ({np.nanmin(total):.6g}).")


def _trial_probabilities(graph: Graph, site: Site) -> NDArray[np.float64]:
    """A site's value in each trial, (TRIALS,), or (1,) if it is constant. It must be a probability in at least one."""
    values = np.atleast_1d(evaluate(site.expression, lambda part: _trial_inputs(graph, part), site.place))
    is_a_probability = (values >= 0) & (values <= 1)
    if not is_a_probability.any():
        raise HmmcrError(f"{site.place}: this is never a probability between 0 and 1.")
    return values


# Numbers of animals run from none to ten million, and years from numbered occasions to calendar years.
TRIAL_NUMBERS = np.append(0, np.geomspace(1e-3, 1e7, TRIALS - 1))
TRIAL_YEARS = np.linspace(1, 2100, TRIALS).round()


def _trial_inputs(graph: Graph, part: Expression) -> NDArray[np.float64] | np.float64:
    """The values at which to try `previous(...)`, `year` or a parameter."""
    if part.kind == "call":
        return TRIAL_NUMBERS
    if part.value in ("first", "last"):
        return np.float64(TRIAL_YEARS[TRIALS // 2])  # so that there are years before it and after it
    if part.value not in graph.model.parameters:
        return TRIAL_YEARS
    parameter = graph.model.parameters[part.value]
    if parameter.kind == DATA:
        return TRIAL_NUMBERS
    if isinstance(parameter.fixed, int | float) and parameter.formula is None and not parameter.free:
        return np.float64(parameter.fixed)
    return _trial_parameter(part.value, parameter.kind)


# Uniform draws are raised to powers from 1 up to this. So in the later trials all parameters are small together, and a
# row of many branches has a chance to sum to less than one.
HIGHEST_TRIAL_POWER = 12


@lru_cache(maxsize=1024)
def _trial_parameter(name: str, kind: str) -> NDArray[np.float64]:
    """Arbitrary values in a parameter's range, (TRIALS,). Its name is the seed, so `a` and `1 - a` sum to one."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    fractions = rng.random(TRIALS) ** np.linspace(1, HIGHEST_TRIAL_POWER, TRIALS)
    if kind == "probability":
        return fractions
    if kind == "real":
        return np.log(fractions) / 4 + 1  # of both signs, up to 1
    return fractions * 10  # on both sides of 1


# The life cycle as a whole.


def _check_population(graph: Graph) -> None:
    """Births, pairs and rates that depend on numbers each need something else declared."""
    mothers = {birth.stage for birth in graph.births}
    for birth in graph.births:
        if birth.to in mothers:
            raise HmmcrError(f"{birth.place}: the young cannot give birth in the year that they are born.")
    if graph.births and not graph.has_population:
        raise HmmcrError(f"{graph.place('births')}: births need [initial] numbers or [immigrants].")
    if graph.numbers_read and not graph.has_population:
        raise HmmcrError(f"{graph.model.name}: rates that depend on numbers need [initial] numbers or [immigrants].")
    if graph.model.pairs and not graph.births:
        raise HmmcrError(f"{graph.place('pairs')}: pairs need [births].")


def _check_reachable(graph: Graph) -> None:
    """Every stage must be one that animals can enter, or can get to."""
    links = graph.links
    reached: set[int] = set()
    newly_reached = _entry_stages(graph)
    while newly_reached:
        reached |= newly_reached
        newly_reached = {target for stage, target in links if stage in reached} - reached

    unreached = [name for stage, name in enumerate(graph.stages.names) if stage not in reached]
    if unreached:
        raise HmmcrError(f"{graph.place('stages', unreached[0])}: unreachable: nothing leads to {listed(unreached)}.")


def _entry_stages(graph: Graph) -> set[int]:
    """The stages that can hold animals that came from no other stage."""
    mothers = {birth.stage for birth in graph.births if birth.stage is not None}
    entries: set[int] = set()
    for stage, site in (*graph.initial.items(), *graph.immigrants.items()):
        names = site.expression.names
        comes_from_other_stages = INFLOW in names or NEWBORN in names
        if STABLE in names:
            # With births, the stable distribution holds only the stages that mothers lead to.
            entries |= mothers if mothers else {stage}
        elif not comes_from_other_stages and site.expression != ZERO:
            entries.add(stage)

    if graph.first_capture is not None:
        entries.update(graph.first_capture.targets)
    elif not graph.has_population:
        entries |= graph.seen_stages  # an animal can be marked wherever it can be seen
    return entries


def _check_traits(graph: Graph) -> None:
    """Every stage has one level of each trait, and no move changes it."""
    names = graph.stages.names
    for trait, levels in graph.traits.items():
        place = graph.place("traits", trait)
        level_of: dict[int, str] = {}
        level_count: Counter[int] = Counter()
        for level, stages in levels.items():
            level_of.update(dict.fromkeys(stages, level))
            level_count.update(stages)

        at_fault = [name for stage, name in enumerate(names) if level_count[stage] != 1]
        if at_fault:
            raise HmmcrError(f"{place}: every stage needs exactly one level; see {listed(at_fault)}.")
        for stage, row in graph.transitions.items():
            for target in row.targets:
                if level_of[stage] != level_of[target]:
                    raise HmmcrError(f"{place}: it is lifelong, but {names[stage]} leads to {names[target]}.")


HISTORIES = ("visits", "one_season", "live_dead")


def _check_reading(graph: Graph) -> None:
    """How the model's files are read, and the share of its animals that no file can hold."""
    model = graph.model
    if model.histories is not None and model.histories not in HISTORIES:
        raise unknown(graph.place("histories"), "form", model.histories, HISTORIES)
    share, se = graph.unmarked
    if not 0 <= share < 1 or se < 0:
        raise HmmcrError(f"{graph.place('unmarked')}: give a share from 0 up to 1, and an error that is not negative.")


# Classes never mix, so the work grows only in proportion to their number. They get a wider limit than stages alone.
MOST_STAGES_TIMES_CLASSES = 10 * limits.STAGES


def _check_strata(graph: Graph) -> None:
    parameters = graph.model.parameters
    shifted: set[str] = set()
    for strata in graph.model.strata.values():
        shifted.update(strata.shifts)

    states = len(graph.stages)
    for name, strata in graph.model.strata.items():
        place = graph.place("strata", name)
        if (strata.spread is not None) != bool(strata.shifts):
            raise HmmcrError(f"{place}: `spread` and `shifts` go together.")

        named = list(strata.shifts)
        if strata.spread:
            named.append(strata.spread)
        for parameter in named:
            if parameter not in parameters:
                raise unknown(place, "parameter", parameter, parameters)
            if strata.spread and strata.spread in shifted:
                raise HmmcrError(f"{place}: a spread cannot itself be shifted.")

        states *= len(strata.levels)
        limits.check(place, "stages times strata", states, MOST_STAGES_TIMES_CLASSES)


def _check_derived_and_penalties(graph: Graph) -> None:
    ladders = graph.stages.ladders
    for name in graph.model.derived:
        place = graph.place("derived", name)
        source = derived_source(graph, name)
        ladder = by_age(graph, name)
        if not ladder:
            check_series(graph, source, place, inside=(name,))
            continue
        if ladder not in ladders:
            raise unknown(f"{place}.by", "stage with ages", ladder, ladders)
        for stage in ladders[ladder]:
            graph.site(source, place, stage)  # at each age it is an expression like any of that stage's own

    for name, penalty in graph.model.penalties.items():
        for key in ("on", "mean", "sd", "weight"):
            check_series(graph, getattr(penalty, key), graph.place("penalties", name, key))
