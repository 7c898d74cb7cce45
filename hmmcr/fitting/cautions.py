"""Warnings of a request that was carried out, but that may not mean what the user took it to mean."""

import re

import numpy as np

from hmmcr.abundance.numbers_present import counts_present
from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.identities import split_name
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.records.record_table import KNOWN_DEAD
from hmmcr.parameters.frame import Frame
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import CLASS, PROFILE, USE, YEAR
from hmmcr.support.errors import listed, warn
from hmmcr.support.spelling import in_callers_words


def warn_of_the_request(binding: Binding) -> None:
    """Warn of fixed values, formulas, priors and units of time that are likely to be mistakes."""
    for name, predictor in binding.parameters.predictors.items():
        _warn_of_idle_settings(name, predictor, binding.frame)
        if predictor.declared.kind == DATA:
            _warn_of_missing_data(predictor, binding.frame)
        if predictor.declared.kind == "number" and binding.counts_population:
            _warn_of_a_number_fixed_in_each_group(predictor, binding.frame)
            _warn_of_a_first_year_like_the_others(binding, predictor)
    for penalty in binding.graph.model.penalties.values():
        _warn_of_a_mean_of_logits(binding, str(penalty.on))
        _warn_of_a_prior_on_a_spread(binding, str(penalty.on))
    _warn_of_the_unit_of_time(binding.catalogue)
    _warn_of_deaths_taken_as_given(binding)
    _warn_of_an_unused_unmarked_share(binding)
    _warn_of_classes_over_seasons(binding)


def _warn_of_missing_data(predictor: Predictor, frame: Frame) -> None:
    """A year that the likelihood reads has been refused already. The first year's entries are its starting numbers."""
    is_missing = np.broadcast_to(predictor.free.any(axis=(USE, PROFILE, CLASS)), frame.years.shape)
    later = slice(frame.first + 1, frame.last + 1)
    if is_missing[later].any():
        warn(
            f"{predictor.name} has no value for {listed(frame.years[later][is_missing[later]], 6)}. The fit does not "
            "need it, but any number of animals that rests on it is left blank."
        )


def _warn_of_deaths_taken_as_given(binding: Binding) -> None:
    """That an animal has no known death is evidence of her life, which only a chance of finding deaths can use."""
    records = binding.animals.records
    if records is not None and not binding.graph.found and (records.fate == KNOWN_DEAD).any():
        warn(
            "Known deaths are taken as given. That ignores that an animal with no known death is likelier to be alive, "
            "so recent survival and numbers come out too low. To model the chance that a death is found, give the "
            "stages `found`, as north_atlantic does with its option deaths=found."
        )


def _warn_of_classes_over_seasons(binding: Binding) -> None:
    """The shares of the classes are taken to be the same among the animals still unmarked in every season."""
    if counts_present(binding) and binding.parameters.class_count > 1 and binding.catalogue.occasions > 1:
        warn(
            "The animals that are still unmarked in later seasons are the harder ones to see, which this likelihood "
            "cannot allow for. So the typical chance of being seen comes out a little low. In simulations the numbers "
            "present still held."
        )


def _warn_of_an_unused_unmarked_share(binding: Binding) -> None:
    share, _ = binding.graph.unmarked
    if share and not counts_present(binding):
        warn(
            "The share of unmarked animals scales only the numbers present, from repeat visits under the conditional "
            "likelihood. This fit has none of those, so the share is not used."
        )


def _warn_of_idle_settings(name: str, predictor: Predictor, frame: Frame) -> None:
    """Warn of a value fixed in a year that does not exist, and of a formula that a fixed value overrides."""
    if predictor.given.outside:
        warn(
            f"{listed(predictor.given.outside, 4)}: not among the years {frame.years[0]} to {frame.years[-1]}, "
            "so nothing is fixed there."
        )
    has_one_value = not predictor.free.any() and not predictor.given.cells
    if has_one_value and parse_formula(predictor.declared.formula or "1", name).fixed_variables:
        warn(f"{name} is fixed at {predictor.given.whole:g}, so its formula's fixed terms have no effect.")


def same_in_each_group(name: str, value: float, frame: Frame) -> str:
    """The warning that a number of animals was given for each group, and not for all of them together."""
    parameter, _ = split_name(name)
    variable = next(iter(frame.covariates))
    return (
        f"{name} is {value:g} in each of the {frame.profiles} groups, so {value * frame.profiles:g} in all. "
        f"To set one group, name it, as in {parameter}[{variable}=...]."
    )


def _warn_of_a_number_fixed_in_each_group(predictor: Predictor, frame: Frame) -> None:
    names_no_group = frame.profiles > predictor.fixed.shape[PROFILE]
    is_fixed_above_zero = np.nan_to_num(predictor.fixed).any()
    if names_no_group and is_fixed_above_zero:
        warn(same_in_each_group(predictor.name, float(np.nanmax(predictor.fixed)), frame))


def _warn_of_a_first_year_like_the_others(binding: Binding, predictor: Predictor) -> None:
    """Warn of a parameter that is both the starting number and the immigrants, if one formula ties the two together."""
    graph = binding.graph
    name = predictor.name
    is_starting_number = name in graph.parameters_in(graph.initial.values())
    is_immigrants = name in graph.parameters_in(graph.immigrants.values())
    is_estimated_at_first = predictor.free[:, :, 0].any()
    if not (is_starting_number and is_immigrants and is_estimated_at_first):
        return
    if _can_move_first_year_alone(binding, predictor):
        return
    year = binding.frame.years[0]
    presets = in_callers_words(command="`hmmcr models`", python="the model's `presets`")
    warn(
        f"In {year}, {name} is the whole population, and not one year's arrivals. Its formula treats "
        "that year like the others, which distorts numbers, trends and forecasts. Give the first year its own "
        f"parameter, as a preset may (see {presets}), or add I(year == {year}) to the formula."
    )


RANK_TOLERANCE = 1e-8  # the weights are exact but for rounding


def _can_move_first_year_alone(binding: Binding, predictor: Predictor) -> bool:
    """Whether a parameter's value in the first year can change while every later year's stays.

    It can if its design matrix has a higher rank with that year than without.
    """
    if predictor.linear.shape[YEAR] == 1 or predictor.design is None:
        # One value serves all the years that are free, so the later ones must all be fixed.
        is_free_later = predictor.free.shape[YEAR] == 1 or predictor.free[:, :, 1:].any()
        return not is_free_later

    # The linear predictor's weight on each of its coordinates, read off by setting that one to 1.
    unit_points = (binding.inputs.slots == predictor.inputs.slots[:, None]).astype(float)
    origin = np.zeros(len(binding.inputs.slots))
    linear_at = binding.function(predictor.linear)
    weights = np.nan_to_num(linear_at(unit_points) - linear_at(origin))  # (coordinate, use, profile, year, class)

    of_all_years = weights.reshape(len(unit_points), -1)
    of_later_years = weights[:, :, :, 1:].reshape(len(unit_points), -1)
    rank = np.linalg.matrix_rank(of_all_years, RANK_TOLERANCE)
    return bool(rank > np.linalg.matrix_rank(of_later_years, RANK_TOLERANCE))


_MEAN_OF_LOGITS = re.compile(r"mean\(\s*logit\(\s*(\w+)\s*\)")
_SD_OF_A_NAME = re.compile(r"\s*sd\(\s*(\w+)\s*\)\s*")


def _warn_of_a_mean_of_logits(binding: Binding, on: str) -> None:
    for name in _MEAN_OF_LOGITS.findall(on):
        predictor = binding.parameters.predictors.get(name)
        if predictor is not None and any(atom.text == "year" for atom in predictor.formula.atoms.values()):
            warn(
                f"A prior on mean(logit({name})) can be met by one year that runs off towards 0 or 1, at little cost, "
                f"and then it leaves the others alone. A prior on logit(mean({name})) cannot."
            )


def _warn_of_a_prior_on_a_spread(binding: Binding, on: str) -> None:
    match = _SD_OF_A_NAME.fullmatch(on)
    if match is None:
        return
    name = match[1]
    predictor = binding.parameters.predictors.get(name)
    if predictor is not None and predictor.random:
        warn(
            f"In a prior, sd({name}) is the standard deviation of the yearly values of {name} on their "
            "natural scale, and not the spread of that name in the estimates. A posterior takes a prior on that."
        )


# With intervals outside these, survival over one unit of time is so near to 0 or 1 that it looks like a boundary.
SHORTEST_INTERVAL = 1 / 30
LONGEST_INTERVAL = 1e4


def _warn_of_the_unit_of_time(catalogue: Catalogue) -> None:
    if len(catalogue.intervals) == 0:
        return
    usual = float(np.median(catalogue.intervals))
    if not SHORTEST_INTERVAL <= usual <= LONGEST_INTERVAL:
        warn(
            f"The usual interval is {usual:g} units of time, and survival is for one unit. So it may be too near to 0 "
            "or 1 to estimate. Give the intervals in a unit that is closer to their length."
        )
