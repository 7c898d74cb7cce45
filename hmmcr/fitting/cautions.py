"""Warnings of a request that was carried out, but that may not mean what the user took it to mean."""

import re

import numpy as np

from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.identities import split_name
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.frame import Frame
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import PROFILE, YEAR
from hmmcr.support.errors import listed, warn

# Outside these, survival over one unit of time is so near to 0 or 1 that it looks like a boundary.
SHORTEST_INTERVAL, LONGEST_INTERVAL = 1 / 30, 1e4


def warn_of_the_request(binding: Binding) -> None:
    frame, predictors = binding.frame, binding.parameters.predictors
    for name, predictor in predictors.items():
        if predictor.given.outside:
            warn(
                f"{listed(predictor.given.outside, 4)}: not among the years {frame.years[0]} to {frame.years[-1]}, "
                "so nothing is fixed there."
            )
        has_one_value = not predictor.free.any() and not predictor.given.cells
        if has_one_value and parse_formula(predictor.declared.formula or "1", name).fixed_variables:
            warn(f"{name} is fixed at {predictor.given.whole:g}, so its formula's fixed terms have no effect.")

        if predictor.declared.kind == "number" and binding.counts_population:
            _warn_of_numbers(binding, predictor)

    for penalty in binding.graph.model.penalties.values():
        _warn_of_a_mean_of_logits(binding, str(penalty.on))
        found = re.fullmatch(r"\s*sd\(\s*(\w+)\s*\)\s*", str(penalty.on))
        if found and found[1] in predictors and predictors[found[1]].random:
            warn(
                f"In a prior, sd({found[1]}) is the standard deviation of the yearly values of {found[1]} on their "
                "natural scale, and not the spread of that name in the estimates. A posterior takes a prior on that."
            )

    usual = float(np.median(binding.catalogue.intervals)) if len(binding.catalogue.intervals) else 1.0
    if not SHORTEST_INTERVAL <= usual <= LONGEST_INTERVAL:
        warn(
            f"The usual interval is {usual:g} units of time, and survival is for one unit. So it may be too near to 0 "
            "or 1 to estimate. Give the intervals in a unit that is closer to their length."
        )


def each_group(name: str, value: float, frame: Frame) -> str:
    variable = next(iter(frame.covariates))
    return (
        f"{name} is {value:g} in each of the {frame.profiles} groups, so {value * frame.profiles:g} in all. "
        f"To set one group, name it, as in {split_name(name)[0]}[{variable}=...]."
    )


def _warn_of_numbers(binding: Binding, predictor: Predictor) -> None:
    graph, frame, name = binding.graph, binding.frame, predictor.name
    if frame.profiles > predictor.fixed.shape[PROFILE] and np.nan_to_num(predictor.fixed).any():
        warn(each_group(name, float(np.nanmax(predictor.fixed)), frame))

    is_both = all(name in graph.parameters_in(table.values()) for table in (graph.initial, graph.immigrants))
    if is_both and predictor.free[:, :, 0].any() and not _is_free_in_the_first_year(binding, predictor):
        warn(
            f"In {frame.years[0]}, {name} is the whole population, and not one year's arrivals. Its formula treats "
            "that year like the others, which distorts numbers, trends and forecasts. Give the first year its own "
            f"parameter, as a preset may (see `hmmcr models`), or add I(year == {frame.years[0]}) to the formula."
        )


def _is_free_in_the_first_year(binding: Binding, predictor: Predictor) -> bool:
    """Whether its value there can change while every later year's stays."""
    if predictor.linear.shape[YEAR] == 1 or predictor.design is None:
        return predictor.free.shape[YEAR] > 1 and not predictor.free[:, :, 1:].any()
    units = 1.0 * (binding.inputs.slots == predictor.inputs.slots[:, None])
    linear = binding.function(predictor.linear)
    weights = np.nan_to_num(linear(units) - linear(np.zeros(len(binding.inputs.slots))))
    whole, later = (
        np.linalg.matrix_rank(each.reshape(len(units), -1), 1e-8) for each in (weights, weights[:, :, :, 1:])
    )
    return bool(whole > later)


def _warn_of_a_mean_of_logits(binding: Binding, on: str) -> None:
    for name in re.findall(r"mean\(\s*logit\(\s*(\w+)\s*\)", on):
        predictor = binding.parameters.predictors.get(name)
        if predictor is not None and any(atom.text == "year" for atom in predictor.formula.atoms.values()):
            warn(
                f"A prior on mean(logit({name})) can be met by one year that runs off towards 0 or 1, at little cost, "
                f"and then it leaves the others alone. A prior on logit(mean({name})) cannot."
            )
