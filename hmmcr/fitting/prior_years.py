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

STEP = 1e-5


def years_to_skip(model: Model, catalogue: Catalogue, settings: Settings) -> dict[str, list[int]]:
    """For each parameter that a penalty summarises over years."""
    if not model.penalties:
        return {}
    with collecting_warnings():
        graph = graph_for(model, catalogue)
        held = {name for each in graph.model.penalties.values() for name in _summarised(graph, each.on)}
        sources = [source for each in graph.model.penalties.values() for source in (each.mean, each.sd)]
        names = held.union(*(_summarised(graph, source, ranges=False) for source in sources))
        if not names:
            return {}
        binding = settings.bound(attrs.evolve(model, penalties={}), catalogue)

    skipped = {}
    for name in sorted(names):
        values = binding.parameters.values(name, Effects())
        if values.shape[YEAR] > 1:
            years = binding.frame.years[binding.frame.covered]
            unread = _unread(binding, values) | np.isin(years, list(years_beyond_data(binding, name)))
            loose = unread | _undetermined(binding, values) if name in held else unread
            # Where no year is determined, the prior is what determines them, and so it keeps all that are read.
            skipped[name] = years[unread if loose.all() else loose].tolist()
    return {name: years for name, years in skipped.items() if years}


def _summarised(graph: Graph, source: str | float, ranges: bool = True) -> set[str]:
    """The parameters inside a mean or another summary over years; without `ranges`, only one over all the years.

    Where a penalty's target is a summary of named years, those were chosen as years that the data determine.
    """
    names = set()
    for part in graph.written_out(source, graph.model.name).walk():
        if part.kind == "call" and part.value in SUMMARIES:
            if ranges or part.operands[0].kind != "index" or len(part.operands[0].operands) != 2:
                names |= names_behind(graph, part) & graph.model.parameters.keys()
        elif part.kind != "call" and part.value in graph.model.derived and not by_age(graph, part.value):
            names |= _summarised(graph, derived_source(graph, part.value), ranges)
    return names


def _unread(binding: Binding, values: Term) -> Array:
    """By year: whether an estimated value is read by nothing."""
    roots = binding.tape.joined([binding.total, Term(binding.tape, binding.plan.factor_slots.view(np.int32))])
    is_read = (binding.tape.depths(roots)[values.slots] >= 0) | values.is_constant
    return ~_by_year(binding, is_read)


def _undetermined(binding: Binding, values: Term) -> Array:
    """By year: whether the value can move and leave the likelihood as it is, as the last survival can with its p."""
    point = arbitrary_point_near(binding.coordinates, binding.start)
    is_fixed_effect = np.array([each.role == FIXED_EFFECT for each in binding.coordinates], bool)
    jacobian = np.zeros((2 * binding.active + 10, len(point)))
    if np.isfinite(binding.objective.value_and_gradient(point[: binding.active])[0]):
        jacobian[:, : binding.active] = Structure(binding).sensitivities(point[: binding.active])
    ridges = null_space(jacobian[:, is_fixed_effect], ROUNDING)

    steps, at = STEP * np.eye(len(point))[is_fixed_effect], binding.function(values)
    gradients = np.nan_to_num(np.moveaxis(at(point + steps) - at(point - steps), 0, -1) / (2 * STEP))
    return _by_year(binding, depends_on(gradients, gradients @ ridges))


def _by_year(binding: Binding, cells: Array) -> Array:
    """Whether any cell of each of the catalogue's years is true."""
    return np.asarray(cells.any(axis=(USE, PROFILE, CLASS)))[binding.frame.covered]
