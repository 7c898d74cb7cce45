"""The years that a prior on a mean must pass over.

A year in which the data leave a parameter free would take whatever value satisfies the prior, and the prior would
then do nothing to the other years.
"""

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.quantities import years_beyond_data
from hmmcr.fitting.settings import Settings
from hmmcr.graph.declaration import Model
from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import SUMMARIES, by_age, derived_source, names_behind
from hmmcr.inference.estimability import ROUNDING, arbitrary_point_near, depends_on, null_space
from hmmcr.likelihood.animals import graph_for
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.model_structure import Structure
from hmmcr.parameters.coordinates import FIXED_EFFECT
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.variables import CLASS, PROFILE, USE, YEAR
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array, Term


def with_years_to_skip(model: Model, catalogue: Catalogue, settings: Settings) -> Settings:
    """The settings, with the `skipped_years` of each parameter that a penalty summarises over years."""
    return attrs.evolve(settings, skipped_years=_years_to_skip(model, catalogue, settings))


def _years_to_skip(model: Model, catalogue: Catalogue, settings: Settings) -> dict[str, list[int]]:
    if not model.penalties:
        return {}
    with collecting_warnings():  # the fit will give them
        graph = graph_for(model, catalogue)
        penalised: set[str] = set()
        in_targets: set[str] = set()
        for penalty in graph.model.penalties.values():
            penalised |= _summarised(graph, penalty.on, with_ranges=True)
            # Where a target is a summary of named years, those were chosen as years that the data determine.
            in_targets |= _summarised(graph, penalty.mean, with_ranges=False)
            in_targets |= _summarised(graph, penalty.sd, with_ranges=False)
        if not penalised and not in_targets:
            return {}
        binding = settings.bound(attrs.evolve(model, penalties={}), catalogue)

    skipped = {}
    for name in sorted(penalised | in_targets):
        years = _free_years(binding, name, is_penalised=name in penalised)
        if years:
            skipped[name] = years
    return skipped


def _summarised(graph: Graph, source: str | float, with_ranges: bool) -> set[str]:
    """The parameters inside a mean or another summary over all the years or, `with_ranges`, over some of them."""
    names = set()
    for part in graph.written_out(source, graph.model.name).walk():
        if part.kind == "call":
            if part.value in SUMMARIES and (with_ranges or not _is_range_of_years(part.operands[0])):
                names |= names_behind(graph, part) & graph.model.parameters.keys()
        elif part.value in graph.model.derived and not by_age(graph, part.value):
            names |= _summarised(graph, derived_source(graph, part.value), with_ranges)
    return names


def _is_range_of_years(expression: Expression) -> bool:
    """Whether it is like p[2012:2018]."""
    return expression.kind == "index" and len(expression.operands) == 2


def _free_years(binding: Binding, name: str, is_penalised: bool) -> list[int]:
    """The years in which the likelihood does not read a parameter or, if `is_penalised`, does not determine it."""
    values = binding.parameters.values(name, Effects())
    if values.shape[YEAR] == 1:
        return []
    years = binding.frame.years[binding.frame.covered]
    is_free = _is_unread(binding, values) | np.isin(years, list(years_beyond_data(binding, name)))
    if is_penalised:
        is_loose = is_free | _is_undetermined(binding, values)
        # Where no year is determined, the prior is what determines them, and so it keeps all that are read.
        if not is_loose.all():
            is_free = is_loose
    return years[is_free].tolist()


def _is_unread(binding: Binding, values: Term) -> Array:
    """By year: whether an estimated value is read by nothing."""
    factors_of_histories = Term(binding.tape, binding.plan.factor_slots.view(np.int32))
    depths = binding.tape.depths(binding.tape.joined([binding.total, factors_of_histories]))
    is_read = depths[values.slots] >= 0
    return ~_in_any_cell(binding, is_read | values.is_constant)


STEP = 1e-5  # of central differences: near the cube root of rounding error, where their own error is least


def _is_undetermined(binding: Binding, values: Term) -> Array:
    """By year: whether the value can move and leave the likelihood as it is, as the last survival can with its p."""
    point = arbitrary_point_near(binding.coordinates, binding.start)
    is_fixed_effect = np.array([coordinate.role == FIXED_EFFECT for coordinate in binding.coordinates], bool)
    ridges = null_space(_sensitivities(binding, point)[:, is_fixed_effect], ROUNDING)

    values_at = binding.function(values)
    steps = STEP * np.eye(len(point))[is_fixed_effect]
    differences = values_at(point + steps) - values_at(point - steps)  # (fixed effect, *cells)
    gradients = np.nan_to_num(np.moveaxis(differences, 0, -1) / (2 * STEP))  # (*cells, fixed effect)
    return _in_any_cell(binding, depends_on(gradients, gradients @ ridges))


def _sensitivities(binding: Binding, point: Array) -> Array:
    """`Structure.sensitivities`, with zeros for the idle coordinates; or all zeros, if the point is impossible."""
    active_point = point[: binding.active]
    value, _ = binding.objective.value_and_gradient(active_point)
    if not np.isfinite(value):
        return np.zeros((len(point), len(point)))
    idle = len(point) - binding.active
    return np.pad(Structure(binding).sensitivities(active_point), ((0, 0), (0, idle)))


def _in_any_cell(binding: Binding, cells: Array) -> Array:
    """For each of the catalogue's years: whether any of its cells is true."""
    by_year = np.asarray(cells.any(axis=(USE, PROFILE, CLASS)))
    return by_year[binding.frame.covered]
