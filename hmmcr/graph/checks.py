"""What makes a declaration faulty, beyond its names."""

import math
import re
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from hmmcr.graph.declaration import Derived, Model, takes_states, with_options_applied, with_states
from hmmcr.graph.expressions import Expression, evaluate
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.graph import INFLOW, NEWBORN, REMAINDER, STABLE, Graph, Row, Site
from hmmcr.graph.new_stages import check_new_stages
from hmmcr.graph.series_expressions import check_series
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown

RANGES = {"probability": (0, 1), "positive": (0, math.inf), "number": (0, math.inf), "real": (-math.inf, math.inf)}
RESERVED = {REMAINDER, INFLOW, NEWBORN, STABLE, "age", "year", "first", "last", "all"}
EXAMPLE_STATES = ("A", "B")
TRIALS = 64


def resolve(model: Model) -> Graph:
    """The checked graph. A model whose states come from a catalogue gets example ones if it has none yet."""
    model = with_options_applied(model)
    graph = Graph(with_states(model, EXAMPLE_STATES) if takes_states(model) else model)
    for check in (_names, _parameters, _events, _probabilities, _births, _reachable, _traits, _strata, _series):
        check(graph)
    check_new_stages(graph)
    return graph


def _names(graph: Graph) -> None:
    model = graph.model
    owners = dict.fromkeys(graph.stages.sets, "a stage or group")
    for table in ("parameters", "let", "derived"):
        for name in getattr(model, table):
            if name in RESERVED or not re.fullmatch(r"[^\W\d]\w*", name):
                raise HmmcrError(f"{graph.place(table, name)}: '{name}' is reserved, or is not one word.")
            if name in owners:
                raise HmmcrError(f"{graph.place(table, name)}: '{name}' already names {owners[name]}.")
            owners[name] = f"an entry of [{table}]"
    if not 0 <= model.lead_in <= limits.OCCASIONS:
        raise HmmcrError(f"{graph.place('lead_in')}: give 0 to {limits.OCCASIONS} years.")


def _parameters(graph: Graph) -> None:
    for name, parameter in graph.model.parameters.items():
        place = graph.place("parameters", name)
        if parameter.kind not in RANGES:
            raise unknown(f"{place}.kind", "kind", parameter.kind, RANGES)
        low, high = RANGES[parameter.kind]
        fixed: Any = parameter.fixed
        for label, value in fixed.items() if isinstance(fixed, dict) else [("", fixed)]:
            if value is not None and not low <= value <= high:
                cell = f"{name}[{label.removeprefix('year=')}]" if label else name
                raise HmmcrError(f"{place}: {cell} is {value}, but a {parameter.kind} runs from {low} to {high}.")
        if parameter.start is not None and not low < parameter.start < high:
            raise HmmcrError(f"{place}.start: give a value strictly between {low} and {high}.")
        if parameter.free and (parameter.free[0] > parameter.free[1] or fixed is None):
            raise HmmcrError(f"{place}.free: give [first year, last year], and `fixed` for the other years.")
        formula = parse_formula(parameter.formula or "1", f"{place}.formula")
        for term, spread in parameter.sd.items():
            if term not in formula.random:
                raise unknown(f"{place}.sd", "random effect", term, formula.random)
            if spread < 0:
                raise HmmcrError(f"{place}.sd.{term}: a spread cannot be negative.")
        graph.stages.assign(list(parameter.groups), f"{place}.groups")
        graph.tied_to(name)


def _events(graph: Graph) -> None:
    model = graph.model
    owners = {"0": "not seen", ".": "nobody looked"}
    for name, event in model.events.items():
        for spelling in {name.casefold(), (event.code or name).casefold()}:
            if owners.setdefault(spelling, name) != name or name == "0":
                raise HmmcrError(f"{graph.place('events', name)}: '{spelling}' already means '{owners[spelling]}'.")
    limits.check(graph.place("events"), "events", len(model.events), limits.EVENT_CODES)
    if sum(event.default for event in model.events.values()) > 1:
        raise HmmcrError(f"{graph.place('events')}: only one event can be the default.")
    if not any(row.closed or row.branches for row in graph.emissions.values()):
        raise HmmcrError(f"{graph.place('emissions')}: no stage is ever seen; declare [events] and [emissions].")
    for stage, site in graph.sighting.items():
        if stage not in graph.emissions:
            raise HmmcrError(f"{site.place}: the stage needs a row of [emissions] to say what a sighting records.")
    for key in ("mother", "young") if model.pairs else ():
        if getattr(model.pairs, key) not in model.events:
            raise unknown(graph.place("pairs", key), "event", getattr(model.pairs, key), model.events)


def _trial_values(graph: Graph, site: Site) -> Any:
    """A site's value at many arbitrary values of the parameters, from tiny to large."""

    def leaf(part: Expression) -> Any:
        if part.kind == "call":  # a number of animals
            return np.append(0, np.geomspace(1e-3, 1e7, TRIALS - 1))
        if part.value not in graph.model.parameters:
            return np.linspace(1, 2100, TRIALS).round()
        parameter = graph.model.parameters[part.value]
        if isinstance(parameter.fixed, int | float) and parameter.formula is None and not parameter.free:
            return np.float64(parameter.fixed)
        return _trials(part.value, parameter.kind)

    return np.atleast_1d(evaluate(site.expression, leaf, site.place))


@lru_cache(maxsize=1024)
def _trials(name: str, kind: str) -> Any:
    draws = np.random.default_rng(zlib.crc32(name.encode())).random(TRIALS) ** np.linspace(1, 12, TRIALS)
    return {"probability": draws, "real": np.log(draws) / 4 + 1}.get(kind, draws * 10)


def _probabilities(graph: Graph) -> None:
    for stage, name in enumerate(graph.stages.names):
        if stage not in graph.transitions and graph.survival[stage].expression != Expression("number", 0):
            raise HmmcrError(f"{graph.place('transitions')}: say where survivors of {name} go.")
    tables = (graph.survival, graph.sighting, graph.keeps_mark, graph.counted_as_marked, graph.apart)
    for site in (site for table in tables for site in table.values()):
        _possible(graph, site)
    for row in graph.rows:
        _sums_to_one(graph, row)


def _possible(graph: Graph, site: Site) -> Any:
    values = _trial_values(graph, site)
    if not ((values >= 0) & (values <= 1)).any():
        raise HmmcrError(f"{site.place}: this is never a probability between 0 and 1.")
    return values


def _sums_to_one(graph: Graph, row: Row) -> None:
    total = sum((_possible(graph, site) for site in row.branches.values()), np.zeros(TRIALS))
    if row.remainder is not None and not (total <= 1 + 1e-12).any():
        raise HmmcrError(f"{row.place}: the branches sum to more than one ({np.nanmin(total):.6g}).")
    if row.remainder is None and (abs(total - 1) > 1e-9).any():
        raise HmmcrError(f'{row.place}: the branches do not always sum to one; make one of them "{REMAINDER}".')


def _births(graph: Graph) -> None:
    mothers = {site.stage for site in graph.births}
    for site in graph.births:
        if site.to in mothers:
            raise HmmcrError(f"{site.place}: the young cannot give birth in the year that they are born.")
    if graph.births and not graph.has_population:
        raise HmmcrError(f"{graph.place('births')}: births need [initial] numbers or [immigrants].")
    if graph.numbers_read and not graph.has_population:
        raise HmmcrError(f"{graph.model.name}: rates that depend on numbers need [initial] numbers or [immigrants].")
    if graph.model.pairs and not graph.births:
        raise HmmcrError(f"{graph.place('pairs')}: pairs need [births].")


def _reachable(graph: Graph) -> None:
    """Every stage must be one that animals can enter, or can get to."""
    reached: set[int | None] = set()
    for stage, site in (*graph.initial.items(), *graph.immigrants.items()):
        names = site.expression.names
        if STABLE in names:
            reached |= {birth.stage for birth in graph.births} or {stage}
        elif not names & {INFLOW, NEWBORN} and site.expression != Expression("number", 0):
            reached.add(stage)
    if graph.first_capture:
        reached |= set(graph.first_capture.targets)
    elif not graph.has_population:
        reached |= {stage for stage, row in graph.emissions.items() if row.closed or row.branches}
    links = [(stage, target) for stage, row in graph.transitions.items() for target in row.targets]
    links += [(birth.stage, birth.to) for birth in graph.births]  # type: ignore[misc]
    while more := {target for stage, target in links if stage in reached} - reached:
        reached |= more
    if missing := [name for stage, name in enumerate(graph.stages.names) if stage not in reached]:
        raise HmmcrError(f"{graph.place('stages', missing[0])}: unreachable: nothing leads to {listed(missing)}.")


def _traits(graph: Graph) -> None:
    names = graph.stages.names
    for trait, levels in graph.traits.items():
        place = graph.place("traits", trait)
        level_of = {stage: level for level, stages in levels.items() for stage in stages}
        if len(level_of) != len(names) or sum(map(len, levels.values())) != len(names):
            odd = [name for k, name in enumerate(names) if sum(k in stages for stages in levels.values()) != 1]
            raise HmmcrError(f"{place}: every stage needs exactly one level; see {listed(odd)}.")
        for stage, row in graph.transitions.items():
            for target in row.targets:
                if level_of[stage] != level_of[target]:
                    raise HmmcrError(f"{place}: it is lifelong, but {names[stage]} leads to {names[target]}.")


def _strata(graph: Graph) -> None:
    parameters, states = graph.model.parameters, len(graph.stages)
    for name, strata in graph.model.strata.items():
        place = graph.place("strata", name)
        if (strata.spread is None) != (not strata.shifts):
            raise HmmcrError(f"{place}: `spread` and `shifts` go together.")
        for parameter in (*strata.shifts, *([strata.spread] if strata.spread else [])):
            if parameter not in parameters:
                raise unknown(place, "parameter", parameter, parameters)
            if strata.spread and any(strata.spread in other.shifts for other in graph.model.strata.values()):
                raise HmmcrError(f"{place}: a spread cannot itself be shifted.")
        states *= len(strata.levels)
        limits.check(place, "stages times strata", states, 10 * limits.STAGES)


def _series(graph: Graph) -> None:
    for name, derived in graph.model.derived.items():
        place = graph.place("derived", name)
        if isinstance(derived, Derived) and derived.by:
            if derived.by not in graph.stages.ladders:
                raise unknown(f"{place}.by", "stage with ages", derived.by, graph.stages.ladders)
            for stage in graph.stages.ladders[derived.by]:
                graph.site(derived.value, place, stage)
        else:
            check_series(graph, derived.value if isinstance(derived, Derived) else derived, place, (name,))
    for name, penalty in graph.model.penalties.items():
        for key in ("on", "mean", "sd", "weight"):
            check_series(graph, getattr(penalty, key), graph.place("penalties", name, key))
