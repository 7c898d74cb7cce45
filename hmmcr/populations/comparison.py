"""Fits side by side, matched by what each value is, with each difference from the first and its interval."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.checking.observed_expected import interval_event, mean_intervals
from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.intervals import FIXED
from hmmcr.estimates.lookup import Found
from hmmcr.estimates.prediction import Estimate, means_in_words
from hmmcr.estimates.quantities import series_identities
from hmmcr.fitting.fit_summaries import is_rung, rows_of
from hmmcr.fitting.fitted_model import Fit, estimator_of, realised_rows, uncertainty_of
from hmmcr.graph.identities import Identity, Level, distinct_names
from hmmcr.inference.multistart import Z
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.variables import YEAR
from hmmcr.populations.borrowing import donors_of
from hmmcr.selection.same_data import Fits
from hmmcr.support.errors import HmmcrError, listed, warn

STEP = 1e-4  # in standard errors
MOSTLY = 0.9
ONE_DONOR = "borrow from the same donor"


class ComparedValue(NamedTuple):
    name: str = ""
    values: Estimate = Estimate()


def named_fits(fits: Fits, place: str) -> dict[str, Fit]:
    """Fits in a list are named after their catalogues, or else their models, or else their order."""
    given = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else [fits])
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise HmmcrError(f"{place}: give a list of fits, or a mapping from labels to fits.")
    choices = [
        [str(label) for label in fits] if isinstance(fits, Mapping) else [],
        [PurePath(fit.catalogue.source).stem for fit in given],
        [fit.model.name for fit in given],
        [f"fit {k}" for k in range(1, len(given) + 1)],
    ]
    return dict(zip(next(labels for labels in choices if len(set(labels)) == len(given)), given, strict=True))


def compare(fits: Fits, *, everything: bool = False) -> xr.Dataset:
    """By name and fit: estimates, and differences from the first fit. `everything` adds values by year and by age."""
    named = named_fits(fits, "compare")
    tables = [_rows(fit, everything) for fit in named.values()]
    printed: dict[Identity, str] = {}
    for section in zip(*tables, strict=True):
        for table in section:
            for identity, row in table.items():
                printed.setdefault(identity, row.name)
    names = list(distinct_names(printed).values())
    merged = [{identity: row for section in table for identity, row in section.items()} for table in tables]
    cells = [[table.get(identity, ComparedValue()).values for table in merged] for identity in printed]
    columns = {key: np.array([[getattr(cell, key) for cell in row] for row in cells]) for key in Estimate._fields}
    (first_label, first), *others = named.items()
    reasons = [None, *(dependence(first, fit) for _, fit in others)]
    notes = [
        f"{label} and {first_label} {reason}, so they are not independent and their differences have no intervals."
        for label, reason in zip(named, reasons, strict=True)
        if reason
    ]
    notes += [f"{label} did not converge." for label, fit in named.items() if not fit.converged]
    notes += _different_scales(named)
    for note in notes:
        warn(note)
    columns |= _differences(columns, np.array([reason is None for reason in reasons]))
    coordinates = {
        "name": names,
        "fit": list(named),
        "model": ("fit", [fit.model.name for fit in named.values()]),
        "first_year": ("fit", [fit.catalogue.years[0] for fit in named.values()]),
        "last_year": ("fit", [fit.catalogue.years[-1] for fit in named.values()]),
    }
    return xr.Dataset(
        {key: (("name", "fit"), values) for key, values in columns.items()}, coordinates, {"notes": notes}
    )


def _differences(columns: dict[str, np.ndarray], independent: np.ndarray) -> dict[str, np.ndarray]:
    """Each limit adds in quadrature the two arms that point its way (Zou and Donner, 2008), so skew is kept."""
    estimate, fixed = columns["estimate"], columns["note"] == FIXED
    below, above = (np.where(fixed, 0, columns[limit] - estimate) for limit in ("lower", "upper"))
    with np.errstate(invalid="ignore"):
        difference = estimate - estimate[:, :1]
        difference[:, 0] = np.nan
        centre = np.where(independent & ~(fixed & fixed[:, :1]), difference, np.nan)
        return {
            "difference": difference,
            "difference_lower": centre - np.sqrt(below**2 + above[:, :1] ** 2),
            "difference_upper": centre + np.sqrt(above**2 + below[:, :1] ** 2),
        }


def _different_scales(fits: Mapping[str, Fit]) -> list[str]:
    """Notes on rows that look alike, but that each fit gives at its own data's mean or on its own data's scale."""
    means: dict[str, dict[str, str]] = defaultdict(dict)
    scaled: dict[str, set[str]] = defaultdict(set)
    for label, fit in fits.items():
        for name, quantity in uncertainty_of(fit).lookup.rows.items():
            if quantity.held:
                means[quantity.identity.name][label] = means_in_words(quantity.held)
            if re.search(r"\b(scale|center|poly|bs)\(", name):
                scaled[name.partition(":")[0]].add(fit.catalogue.fingerprint)
    notes = [
        f"{name} is at each catalogue's own mean ({'; '.join(f'{label}: {at}' for label, at in by_fit.items())}), "
        "so a difference may be one of the covariate. Use predict to see them at one value."
        for name, by_fit in means.items()
        if len(set(by_fit.values())) > 1
    ]
    if differing := [name for name, catalogues in scaled.items() if len(catalogues) > 1]:
        notes.append(f"The coefficients of {listed(differing)} are on scales set by each catalogue, so are not alike.")
    return notes


def _rows(fit: Fit, everything: bool) -> tuple[dict[Identity, ComparedValue], ...]:
    """The animals alive, the estimates, the expected numbers, and intervals between events."""
    uncertainty, estimator = uncertainty_of(fit), estimator_of(fit)
    binding = uncertainty.binding
    shown = {
        quantity.identity: Found(quantity, name)
        for name, quantity in uncertainty.lookup.rows.items()
        if everything or not _in_a_series(binding, quantity.identity)
    }
    values = estimator.estimates(shown)
    estimates = {identity: ComparedValue(str(found.row), values[identity]) for identity, found in shown.items()}

    alive, expected_numbers, intervals = {}, {}, {}
    if fit.abundance is not None and fit.realised is not None:
        alive = _number_rows(fit, fit.realised, "realised({})", everything)
        alive |= {Identity(name): ComparedValue(name, estimate) for name, estimate in realised_rows(fit).items()}
        expected_numbers = _number_rows(fit, fit.abundance, "{}", everything)
    if (event := interval_event(binding)) is not None:
        observed, expected_at = mean_intervals(binding, event)
        mean = expected_at(uncertainty.point)
        moved = np.array([expected_at(uncertainty.point + STEP * direction) for direction in uncertainty.root.T])
        se = float(np.linalg.norm(moved - mean)) / STEP
        expected = Estimate(mean, se, mean - Z * se, mean + Z * se)
        for name, estimate in {"expected_interval": expected, "observed_interval": Estimate(observed)}.items():
            intervals[Identity(name)] = ComparedValue(name, estimate)
    return alive, estimates, expected_numbers, intervals


def _number_rows(fit: Fit, table: xr.Dataset, form: str, everything: bool) -> dict[Identity, ComparedValue]:
    """In the first and last years or, with `everything`, in all years and at all ages."""
    years, of_groups, rows = fit.catalogue.years.tolist(), series_identities(uncertainty_of(fit).binding), {}
    for name, year, *columns in rows_of(table):
        if is_rung(fit.model, name) and not everything:
            continue
        moments: list[Level] = [end for end, when in (("first", years[0]), ("last", years[-1])) if when == year]
        if everything:
            moments.append(year)
        series = of_groups.get(name, Identity(name))
        for when in moments:
            identity = Identity(form.format(series.name), {**series.at, "year": when})
            rows[identity] = ComparedValue(f"{form.format(name)}[{when}]", Estimate(*columns))
    return rows


def _in_a_series(binding: Binding, identity: Identity) -> bool:
    """Whether an estimate is one year's or one age's value."""
    if identity.name in binding.graph.model.derived:
        return "year" in identity.at or "age" in identity.at
    if identity.at and identity.name in binding.graph.model.parameters:
        name = binding.graph.tied_to(identity.name)
        return binding.parameters.values(name, Effects(strata=False)).shape[YEAR] > 1
    return False


def dependence(one: Fit, other: Fit) -> str | None:
    """Why two fits' errors are correlated, if they are."""
    if same_animals(one.catalogue, other.catalogue):
        return "are fits to the same animals"
    if other.catalogue.fingerprint in one.settings.joint_with or one.catalogue.fingerprint in other.settings.joint_with:
        return "are linked by a joint fit"
    if other.catalogue.fingerprint in donors_of(one) or one.catalogue.fingerprint in donors_of(other):
        return "are linked by borrowing"
    if set(donors_of(one)) & set(donors_of(other)):
        return ONE_DONOR
    return None


def same_animals(one: Catalogue, other: Catalogue) -> bool:
    """The same histories, or ids in common that were mostly seen in the same years. Ids alone may be row numbers."""
    if one.fingerprint == other.fingerprint:
        return True
    _, *rows = np.intersect1d(one.ids, other.ids, return_indices=True)
    _, *years = np.intersect1d(one.years, other.years, return_indices=True)
    first, second = (
        (catalogue.events[np.ix_(rows[k], years[k])] > 0) * catalogue.counts[rows[k], None]
        for k, catalogue in enumerate((one, other))
    )
    telling = (np.count_nonzero(first, axis=1) > 1) | (np.count_nonzero(second, axis=1) > 1)
    return bool(telling.sum() >= 5 and (first == second).all(axis=1)[telling].mean() >= MOSTLY)
