"""Warnings of a request that was carried out, but that may not mean what the user took it to mean."""

import re

import numpy as np

from hmmcr.graph.formulas import parse_formula
from hmmcr.likelihood.binding import Binding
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

    for penalty in binding.graph.model.penalties.values():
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
