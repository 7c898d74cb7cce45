"""Bringing a result of format 1 up to date, so that its model still gives its estimates.

Format 1 kept the model's text and left some of its meaning to rules that have since been corrected. Each step here
writes what the earlier rule meant into the model or the settings. No estimate changes.
"""

import copy
import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import xarray as xr

from hmmcr.fitting.fitted_model import Fit, fit_from, groups_of, tables_so_far, uncertainty_of
from hmmcr.fitting.netcdf import Groups
from hmmcr.graph.declaration import Model
from hmmcr.graph.formulas import parse_formula, written
from hmmcr.graph.identities import label_parts, split_name
from hmmcr.likelihood.animals import graph_for
from hmmcr.likelihood.binding import POPULATION, Binding
from hmmcr.parameters.curve_bases import settled_basis
from hmmcr.parameters.frame import Bases, frame_of
from hmmcr.parameters.labels import cells_at, read_label
from hmmcr.parameters.natural_values import Parameters
from hmmcr.parameters.predictors import Predictor, crossed_with
from hmmcr.parameters.situations import mean_of
from hmmcr.parameters.variables import PROFILE, Variables, combinations, is_missing, picked
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, warn
from hmmcr.tape.terms import Array, Tape


def from_format_1(groups: Groups, source: str) -> Groups:
    """The groups of a fit or a posterior, as the present format would hold them. It warns of what it corrects."""
    fit = fit_from(groups, source)
    try:
        with collecting_warnings():  # the fit has given them
            fit, notes = _with_meaning_kept(fit)
    except HmmcrError:
        return groups  # its tables still open; work that needs the model says why it cannot go on

    new_names = _corrected_names(fit)
    swapped = [name for name in new_names if name in new_names.values()]
    if swapped:
        notes.append(f"The names of {listed(swapped, 4)} had their stages reversed. They now read from, then to.")
    estimates, _ = tables_so_far(fit)
    estimates = _renamed(estimates, "name", new_names)
    fit.confounded = [_with_new_names(names, new_names) for names in fit.confounded]
    missing = _rows_missing_from(estimates, fit)
    if missing:
        notes.append(f"Its table has no row for {listed(missing, 4)}. Use predict for those, or fit it again.")

    for note in notes:
        fit.warnings.append(f"Saved by an earlier release. {note}")
        warn(f"{source}: saved by an earlier release. {note}")
    groups = groups | groups_of(fit) | {"estimates": estimates}
    if "posterior" in groups:
        groups |= _posterior_groups(groups, uncertainty_of(fit).binding, new_names)
    return groups


def _with_meaning_kept(fit: Fit) -> tuple[Fit, list[str]]:
    """The fit with a model and settings that give its estimates, and notes on the changes that the user can see."""
    fit = attrs.evolve(fit, model=_with_labels_spelt_out(fit))
    settings = attrs.evolve(fit.settings, bases=_earlier_bases(_binding_of(fit)))
    fit = attrs.evolve(fit, settings=settings)
    if _gives_its_estimates(fit):
        return fit, []

    crossed = _crossed_formulas(fit)
    parameters = dict(fit.model.parameters)
    notes = []
    for name, formula in crossed.items():
        parameters[name] = attrs.evolve(parameters[name], formula=formula)
        notes.append(f"{name} was fitted as {formula}, and its formula now says so.")
    fit = attrs.evolve(fit, model=attrs.evolve(fit.model, parameters=parameters))
    uncertainty_of(fit)  # this raises if the model still does not give the estimates
    return fit, notes


def _gives_its_estimates(fit: Fit) -> bool:
    try:
        uncertainty_of(fit)
    except HmmcrError:
        return False
    return True


def _binding_of(fit: Fit) -> Binding:
    """A binding that is not checked against the estimates."""
    return Binding(fit.model, fit.catalogue, fit.settings.likelihood, fit.settings.yearly)


# In format 1, a bare part of a fixed value's label was taken as a level of the first variable that had it.


def _with_labels_spelt_out(fit: Fit) -> Model:
    labelled = {}
    for name, declared in fit.model.parameters.items():
        if isinstance(declared.fixed, Mapping):
            labelled[name] = declared.fixed
    if not labelled:
        return fit.model

    predictors = _predictors_with_nothing_fixed(fit, list(labelled))
    parameters = dict(fit.model.parameters)
    for name, by_label in labelled.items():
        fixed = {_spelt_out(predictors[name], label): value for label, value in by_label.items()}
        parameters[name] = attrs.evolve(parameters[name], fixed=fixed)
    return attrs.evolve(fit.model, parameters=parameters)


def _predictors_with_nothing_fixed(fit: Fit, names: list[str]) -> Mapping[str, Predictor]:
    """The predictors, with these parameters freed, since the present rule may refuse their labels."""
    parameters = dict(fit.model.parameters)
    for name in names:
        parameters[name] = attrs.evolve(parameters[name], fixed=None, free=None)
    graph = graph_for(attrs.evolve(fit.model, parameters=parameters), fit.catalogue)
    counts_population = fit.settings.likelihood == POPULATION
    frame = frame_of(graph, fit.catalogue, fit.settings.yearly, counts_population, None)
    return Parameters(Tape(), graph, frame, []).predictors


def _spelt_out(predictor: Predictor, label: str) -> str:
    """The label with its variables named; or as it is, if it is still read as it was."""
    earlier_reading = _earlier_reading(predictor, label)
    try:
        if not label or read_label(predictor.variables, predictor.formula, label) == earlier_reading:
            return label
    except HmmcrError:
        pass  # the present rule refuses it, as having two readings
    return ",".join(f"{variable}={level}" for variable, level in earlier_reading.items())


def _earlier_reading(predictor: Predictor, label: str) -> dict[str, str]:
    """The level of each variable that a label named."""
    candidates = _earlier_candidates(predictor)
    reading: dict[str, str] = {}
    for variable, level in label_parts(label, label):
        if not variable:
            unused = [candidate for candidate in candidates if candidate not in reading]
            variable = _first_with_level(predictor.variables, unused, level)
        reading[variable] = level
    return reading


def _first_with_level(variables: Variables, candidates: list[str], level: str) -> str:
    for candidate in candidates:
        if cells_at(variables, candidate, level).any():
            return candidate
    return "year"


def _earlier_candidates(predictor: Predictor) -> list[str]:
    """The variables in the order in which they were tried: the formula's own, even with `to` before `stage`, first."""
    variables = predictor.variables
    timed = {"year", "trend", *variables.frame.yearly}
    of_formula = [name for name in predictor.formula.variables if name not in timed]
    if not timed.isdisjoint(predictor.formula.variables):
        of_formula.append("year")
    others = [*variables.stage_variables, *variables.graph.traits, *variables.classes, *variables.frame.covariates]
    return [*of_formula, *others, "year"]


# In format 1, a basis was settled over all the formula's cells, among them those at the covariates' means.


def _earlier_bases(binding: Binding) -> Bases:
    bases: dict[str, Sequence[float]] = {}
    for predictor in binding.parameters.predictors.values():
        if not predictor.bases:
            continue
        columns = _earlier_columns(predictor, _variables_at_means(predictor.variables))
        is_complete = ~np.any([is_missing(values) for values in columns.values()], axis=0)
        for name, atom in predictor.formula.atoms.items():
            if atom.basis:
                basis = settled_basis(*atom.basis, columns[name][is_complete], predictor.name)
                bases[predictor.basis_key(name)] = basis
    return bases


def _variables_at_means(variables: Variables) -> Variables:
    """A copy in which every animal has the mean of each continuous covariate."""
    frame = variables.frame
    covariates = dict(frame.covariates)
    for name, values in frame.covariates.items():
        if name in frame.continuous:
            covariates[name] = np.full(values.shape, mean_of(variables, name))
    at_means = copy.copy(variables)
    at_means.covariates = covariates
    at_means.moments = variables.moments  # type: ignore[method-assign]  # scale() and center() keep the real data's
    return at_means


def _earlier_columns(predictor: Predictor, at_means: Variables) -> dict[str, Array]:
    """The value of each of a formula's atoms in every distinct cell, whether of the animals or at their means."""
    doubled = {}
    for name, (of_animals, _) in predictor.atoms.items():
        of_means, _ = at_means.atom(predictor.formula.atoms[name])
        of_animals, of_means, _ = np.broadcast_arrays(of_animals, of_means, predictor.cells)
        doubled[name] = np.concatenate([of_animals, of_means], axis=PROFILE)
    cells, examples = combinations(list(doubled.values()))
    return {name: picked(values, cells.shape, examples) for name, values in doubled.items()}


# In format 1, a number of animals was crossed with every group, even one that its formula named.


def _crossed_formulas(fit: Fit) -> dict[str, str]:
    """The formula that was really fitted, for each number whose own formula names a group."""
    groups = list(_binding_of(fit).frame.covariates)
    formulas = {}
    for name, declared in fit.model.parameters.items():
        formula = parse_formula(declared.formula or "1", name)
        names_a_group = not set(groups).isdisjoint(formula.fixed_variables)
        if declared.kind == "number" and names_a_group:
            crossed = crossed_with(formula, groups)
            # The groups that are added are factors, and are written so. The formula's own atoms keep their text.
            as_factors = {key: atom._replace(text=f"C({atom.text})") for key, atom in crossed.atoms.items()}
            formulas[name] = written(crossed._replace(atoms=as_factors | formula.atoms))
    return formulas


# In format 1, the name of a move could put its destination first, or alone.


def _corrected_names(fit: Fit) -> dict[str, str]:
    """From each such name to the name that the value has now."""
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    new_names = {}
    for name, quantity in uncertainty.lookup.rows.items():
        parameter = quantity.identity.name
        dimensions = list(quantity.identity.at)
        if parameter in fit.model.parameters and "to" in dimensions:
            formula = binding.parameters.predictors[binding.graph.tied_to(parameter)].formula
            _, label = split_name(name)
            earlier_name = f"{parameter}[{_earlier_label(label, dimensions, formula.variables)}]"
            if earlier_name != name:
                new_names[earlier_name] = name
    return new_names


def _earlier_label(label: str, dimensions: list[str], in_formula: list[str]) -> str:
    """A move's label with no `to=`, and with its two stages in the order of the formula."""
    levels = re.sub(r"\bto=", "", label).split(",")
    has_destination_first = "to" in in_formula and "stage" not in in_formula[: in_formula.index("to")]
    if "stage" in dimensions and has_destination_first:
        origin = dimensions.index("stage")
        destination = dimensions.index("to")
        levels[origin], levels[destination] = levels[destination], levels[origin]
    return ",".join(levels)


def _with_new_names(names: list[str], new_names: Mapping[str, str]) -> list[str]:
    return [new_names.get(name, name) for name in names]


def _renamed(table: xr.Dataset, dimension: str, new_names: Mapping[str, str]) -> xr.Dataset:
    return table.assign_coords({dimension: _with_new_names(table[dimension].values.tolist(), new_names)})


def _rows_missing_from(estimates: xr.Dataset, fit: Fit) -> list[str]:
    """The parameters' values that a new fit would list, and that the saved table does not."""
    stored = set(estimates["name"].values.tolist())
    missing = []
    for name, quantity in uncertainty_of(fit).lookup.rows.items():
        if quantity.identity.name in fit.model.parameters and name not in stored:
            missing.append(name)
    return missing


# A posterior holds the same names again, and a draw of every coordinate.


def _posterior_groups(groups: Groups, binding: Binding, new_names: Mapping[str, str]) -> Groups:
    """Those of a posterior's own groups that may change."""
    new_labels: dict[str, dict[str, str]] = {}
    for earlier_name, name in new_names.items():
        parameter, earlier_label = split_name(earlier_name)
        _, label = split_name(name)
        new_labels.setdefault(parameter, {})[earlier_label] = label
    draws = groups["posterior"]
    for parameter, labels in new_labels.items():
        draws = _renamed(draws, f"{parameter}_label", labels)
    return {
        "posterior": draws,
        "posterior_estimates": _renamed(groups["posterior_estimates"], "name", new_names),
        "diagnostics": _renamed(groups["diagnostics"], "name", new_names),
        "unconstrained_posterior": _on_present_coordinates(groups["unconstrained_posterior"], binding),
    }


def _on_present_coordinates(draws: xr.Dataset, binding: Binding) -> xr.Dataset:
    """Cells at the covariates' means could have idle coordinates of their own, which are no longer needed."""
    if draws.sizes["coordinate"] == len(binding.coordinates):
        return draws
    earlier_names = draws["coordinate"].values.tolist()
    earlier_points = draws["point"].values
    chains, draws_of_a_chain, _ = earlier_points.shape
    names = [coordinate.name for coordinate in binding.coordinates]
    points = np.tile(binding.start, (chains, draws_of_a_chain, 1))
    for k, name in enumerate(names):
        if k < binding.active:
            points[..., k] = earlier_points[..., k]
        elif name in earlier_names:
            points[..., k] = earlier_points[..., earlier_names.index(name)]
    others = draws.drop_dims("coordinate")
    return others.assign(point=(draws["point"].dims, points)).assign_coords(coordinate=names)
