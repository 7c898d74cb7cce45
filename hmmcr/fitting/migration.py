"""Bringing a result of format 1 up to date, so that its model still gives its estimates.

Format 1 kept the model's text and left some of its meaning to rules that have since been corrected. Each step here
writes what the earlier rule meant into the model or the settings. No estimate changes.
"""

import copy
import re
from collections.abc import Mapping

import attrs
import numpy as np
import xarray as xr

from hmmcr.fitting.fitted_model import Fit, fit_from, groups_of, uncertainty_of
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
from hmmcr.parameters.variables import Variables, combinations, is_missing, picked
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, warn
from hmmcr.tape.terms import Tape

Groups = dict[str, xr.Dataset]


def from_format_1(groups: Groups, source: str) -> Groups:
    fit = fit_from(groups, source)
    try:
        with collecting_warnings():
            fit, notes = _with_meaning_kept(fit)
    except HmmcrError:
        return groups  # its tables still open; work that needs the model says why it cannot go on

    names = _corrected_names(fit)
    if swapped := [name for name in names if name in names.values()]:
        notes.append(f"The names of {listed(swapped, 4)} had their stages reversed. They now read from, then to.")
    fit._estimates = _renamed(fit._estimates, "name", names)
    fit.confounded = [[names.get(name, name) for name in each] for each in fit.confounded]
    rows, stored = uncertainty_of(fit).lookup.rows, set(fit._estimates["name"].values.tolist())
    if hidden := [
        name for name, each in rows.items() if each.identity.name in fit.model.parameters and name not in stored
    ]:
        notes.append(f"Its table has no row for {listed(hidden, 4)}. Use predict for those, or fit it again.")

    for note in notes:
        fit.warnings.append(f"Saved by an earlier release. {note}")
        warn(f"{source}: saved by an earlier release. {note}")
    groups = groups | groups_of(fit)
    return _posterior_brought_up(groups, uncertainty_of(fit).binding, names) if "posterior" in groups else groups


def _with_meaning_kept(fit: Fit) -> tuple[Fit, list[str]]:
    fit = attrs.evolve(fit, model=_with_labels_spelt_out(fit))
    fit = attrs.evolve(fit, settings=attrs.evolve(fit.settings, bases=_earlier_bases(_binding_of(fit))))
    try:
        uncertainty_of(fit)
    except HmmcrError:
        model, crossed = _with_numbers_crossed(fit)
        fit = attrs.evolve(fit, model=model)
        uncertainty_of(fit)
        return fit, [
            f"{name} was fitted as {model.parameters[name].formula}, and its formula now says so." for name in crossed
        ]
    return fit, []


def _binding_of(fit: Fit) -> Binding:
    return Binding(fit.model, fit.catalogue, fit.settings.likelihood, fit.settings.yearly)


def _with_labels_spelt_out(fit: Fit) -> Model:
    """A bare part of a fixed value's label was taken as a level of the first variable that had it."""
    labelled = {name: each for name, each in fit.model.parameters.items() if isinstance(each.fixed, Mapping)}
    if not labelled:
        return fit.model
    freed = {name: attrs.evolve(each, fixed=None, free=None) for name, each in labelled.items()}
    graph = graph_for(attrs.evolve(fit.model, parameters={**fit.model.parameters, **freed}), fit.catalogue)
    frame = frame_of(graph, fit.catalogue, fit.settings.yearly, fit.settings.likelihood == POPULATION, None)
    predictors = Parameters(Tape(), graph, frame, []).predictors

    parameters = dict(fit.model.parameters)
    for name, declared in labelled.items():
        assert isinstance(declared.fixed, Mapping)
        fixed = {_spelt_out(predictors[name], label): value for label, value in declared.fixed.items()}
        parameters[name] = attrs.evolve(declared, fixed=fixed)
    return attrs.evolve(fit.model, parameters=parameters)


def _spelt_out(predictor: Predictor, label: str) -> str:
    """The label as it is, if it is still read as it was."""
    variables, reading = predictor.variables, {}
    others = [*variables.stage_variables, *variables.graph.traits, *variables.classes, *variables.frame.covariates]
    candidates = [*_earlier_labelling(variables, predictor.formula.variables), *others, "year"]
    for dimension, level in label_parts(label, label):
        having = (each for each in candidates if each not in reading and cells_at(variables, each, level).any())
        reading[dimension or next(having, "year")] = level
    try:
        if not label or read_label(variables, predictor.formula, label) == reading:
            return label
    except HmmcrError:
        pass
    return ",".join(f"{variable}={level}" for variable, level in reading.items())


def _earlier_labelling(variables: Variables, names: list[str]) -> list[str]:
    """In the formula's own order, even where `to` came before `stage`."""
    timed = {"year", "trend", *variables.frame.yearly}
    untimed = [name for name in names if name not in timed]
    return untimed if timed.isdisjoint(names) else [*untimed, "year"]


def _earlier_bases(binding: Binding) -> Bases:
    """A basis was settled over all the formula's cells, among them those at the covariates' means."""
    bases = {}
    for predictor in (each for each in binding.parameters.predictors.values() if each.bases):
        at_means = copy.copy(predictor.variables)
        at_means.covariates = {
            name: np.full(values.shape, mean_of(predictor.variables, name))
            if name in binding.frame.continuous
            else values
            for name, values in binding.frame.covariates.items()
        }
        at_means.moments = predictor.variables.moments  # type: ignore[method-assign]
        both = []
        for name, (values, _) in predictor.atoms.items():
            pair = np.broadcast_arrays(values, at_means.atom(predictor.formula.atoms[name])[0], predictor.cells)[:2]
            both.append(np.concatenate(pair, axis=1))
        cells, examples = combinations(both)
        columns = {
            name: picked(values, cells.shape, examples) for name, values in zip(predictor.atoms, both, strict=True)
        }
        complete = ~np.any([is_missing(values) for values in columns.values()], axis=0)
        for name, atom in predictor.formula.atoms.items():
            if atom.basis:
                bases[predictor.basis_key(name)] = settled_basis(*atom.basis, columns[name][complete], predictor.name)
    return bases


def _with_numbers_crossed(fit: Fit) -> tuple[Model, list[str]]:
    """A number of animals was crossed with every group, even one that its formula named."""
    groups, parameters, crossed = list(_binding_of(fit).frame.covariates), dict(fit.model.parameters), []
    for name, declared in fit.model.parameters.items():
        formula = parse_formula(declared.formula or "1", name)
        if declared.kind == "number" and not set(groups).isdisjoint(formula.fixed_variables):
            whole = crossed_with(formula, groups)
            added = {key: atom._replace(text=f"C({atom.text})") for key, atom in whole.atoms.items()}
            parameters[name] = attrs.evolve(declared, formula=written(whole._replace(atoms=added | formula.atoms)))
            crossed.append(name)
    return attrs.evolve(fit.model, parameters=parameters), crossed


def _corrected_names(fit: Fit) -> dict[str, str]:
    """From each name that put the destination first, or alone, to the name that the value has now."""
    uncertainty, names = uncertainty_of(fit), {}
    for name, quantity in uncertainty.lookup.rows.items():
        stem, at = quantity.identity.name, quantity.identity.at
        if stem not in fit.model.parameters or "to" not in at:
            continue
        read = uncertainty.binding.parameters.predictors[uncertainty.binding.graph.tied_to(stem)].formula.variables
        parts, dimensions = re.sub(r"\bto=", "", split_name(name)[1]).split(","), list(at)
        if "stage" in at and "to" in read and "stage" not in read[: read.index("to")]:
            first, second = dimensions.index("stage"), dimensions.index("to")
            parts[first], parts[second] = parts[second], parts[first]
        if (earlier := f"{stem}[{','.join(parts)}]") != name:
            names[earlier] = name
    return names


def _renamed(table: xr.Dataset, dimension: str, names: Mapping[str, str]) -> xr.Dataset:
    return table.assign_coords({dimension: [names.get(name, name) for name in table[dimension].values.tolist()]})


def _posterior_brought_up(groups: Groups, binding: Binding, names: Mapping[str, str]) -> Groups:
    groups = groups | {key: _renamed(groups[key], "name", names) for key in ("posterior_estimates", "diagnostics")}
    for stem in {split_name(name)[0] for name in names}:
        labels = {split_name(old)[1]: split_name(new)[1] for old, new in names.items() if split_name(old)[0] == stem}
        groups["posterior"] = _renamed(groups["posterior"], f"{stem}_label", labels)

    # Cells at the covariates' means could have idle coordinates of their own, which are no longer needed.
    draws = groups["unconstrained_posterior"]
    if draws.sizes["coordinate"] != len(binding.coordinates):
        earlier = draws["coordinate"].values.tolist()
        points = np.tile(binding.start, (*draws["point"].shape[:2], 1))
        for k, coordinate in enumerate(binding.coordinates):
            if k < binding.active or coordinate.name in earlier:
                points[..., k] = draws["point"].values[..., k if k < binding.active else earlier.index(coordinate.name)]
        coordinates = {"coordinate": [each.name for each in binding.coordinates]}
        others = draws.drop_dims("coordinate")
        groups["unconstrained_posterior"] = others.assign(point=(draws["point"].dims, points)).assign_coords(
            coordinates
        )
    return groups
