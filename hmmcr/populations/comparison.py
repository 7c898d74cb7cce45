"""Fits side by side, matched by what each value is, with each difference from the first and its interval."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import PurePath

import numpy as np
import xarray as xr

from hmmcr.estimates.intervals import FIXED
from hmmcr.estimates.prediction import Estimate, means_in_words
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.graph.identities import Identity, distinct_names
from hmmcr.populations.compared_rows import ComparedSections, compared_sections
from hmmcr.populations.independence import dependence
from hmmcr.selection.same_data import Fits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array


def compare(fits: Fits, *, everything: bool = False) -> xr.Dataset:
    """Set the fits of several populations side by side, with each one's difference from the first.

    The fits may have different models and years. The limits of a difference come from the two fits' own, added in
    quadrature, so skewed and profile intervals keep their shape; a fixed value counts as exact. They need independent
    fits, and are left empty, with a warning, for fits of the same animals or fits linked by a joint fit or borrowing.

    Parameters
    ----------
    fits : list of Fit, or mapping from labels to Fit
        Fits in a list are named after their catalogues, or else their models, or else their order.
    everything : bool, default False
        Whether to add the values by year and by age, such as "p[2005]".

    Returns
    -------
    xarray.Dataset
        By `name` and `fit`: `estimate`, `se`, `lower`, `upper` and `note` as in the fit; the `difference`, which is
        this fit less the first; and its 95% limits `difference_lower` and `difference_upper`. A value that a fit lacks
        is NaN. The rows are the animals alive in each fit's own first and last years, such as "realised(total)[last]";
        the parameters and derived quantities; the expected numbers, such as "total[last]"; and the mean apparent
        interval between events. Each fit's `model`, `first_year` and `last_year` are coordinates, and
        ``attrs["notes"]`` holds the warnings.

    Examples
    --------
    >>> fits = {}
    >>> for site, phi, seed in [("west", 0.8, 1), ("east", 0.7, 2)]:
    ...     catalogue = hmmcr.simulate("cjs", {"phi": phi, "p": 0.6}, (2001, 2008), seed=seed)
    ...     fits[site] = hmmcr.fit("cjs", catalogue, starts=1)
    >>> east = hmmcr.compare(fits).sel(name="phi", fit="east")
    >>> print(f"{east['difference']:.2f} ({east['difference_lower']:.2f} to {east['difference_upper']:.2f})")
    -0.08 (-0.12 to -0.04)
    """
    by_label = named_fits(fits, "compare")
    sections_by_fit = [compared_sections(fit, everything) for fit in by_label.values()]
    names = _row_names(sections_by_fit)
    columns = _columns(sections_by_fit, list(names))

    is_independent, notes = _independence_of_first(by_label)
    notes += [f"{label} did not converge." for label, fit in by_label.items() if not fit.converged]
    notes += _notes_on_covariate_means(by_label)
    notes += _notes_on_scaled_terms(by_label)
    for note in notes:
        warn(note)
    columns |= _differences(columns, is_independent)

    coords = {
        "name": list(names.values()),
        "fit": list(by_label),
        "model": ("fit", [fit.model.name for fit in by_label.values()]),
        "first_year": ("fit", [fit.catalogue.years[0] for fit in by_label.values()]),
        "last_year": ("fit", [fit.catalogue.years[-1] for fit in by_label.values()]),
    }
    variables = {key: (("name", "fit"), values) for key, values in columns.items()}
    return xr.Dataset(variables, coords=coords, attrs={"notes": notes})


def named_fits(fits: Fits, place: str) -> dict[str, Fit]:
    """By label. Fits in a list are named after their catalogues, or else their models, or else their order."""
    if isinstance(fits, Mapping):
        given = list(fits.values())
    elif isinstance(fits, Iterable):
        given = list(fits)
    else:
        given = [fits]
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise HmmcrError(f"{place}: give a list of fits, or a mapping from labels to fits.")

    namings = [
        [PurePath(fit.catalogue.source).stem for fit in given],
        [fit.model.name for fit in given],
        [f"fit {number}" for number in range(1, len(given) + 1)],
    ]
    if isinstance(fits, Mapping):
        namings.insert(0, [str(label) for label in fits])
    labels = next(naming for naming in namings if len(set(naming)) == len(given))
    return dict(zip(labels, given, strict=True))


def _row_names(sections_by_fit: list[ComparedSections]) -> dict[Identity, str]:
    """Every fit's rows, section by section, each under its name in the first fit that has it."""
    names: dict[Identity, str] = {}
    for same_section in zip(*sections_by_fit, strict=True):
        for section in same_section:
            for identity, value in section.items():
                names.setdefault(identity, value.name)
    return distinct_names(names)


def _columns(sections_by_fit: list[ComparedSections], rows: list[Identity]) -> dict[str, Array]:
    """Each field of an estimate as (row, fit), left empty where a fit lacks the row."""
    estimates_by_fit = []
    for sections in sections_by_fit:
        estimates: dict[Identity, Estimate] = {}
        for section in sections:
            estimates |= {identity: value.estimate for identity, value in section.items()}
        estimates_by_fit.append(estimates)

    cells: dict[str, list[list[float | str]]] = {field: [] for field in Estimate._fields}
    for identity in rows:
        across_fits = [estimates.get(identity, Estimate()) for estimates in estimates_by_fit]
        for field in Estimate._fields:
            cells[field].append([getattr(estimate, field) for estimate in across_fits])
    return {field: np.array(values) for field, values in cells.items()}


def _independence_of_first(fits: Mapping[str, Fit]) -> tuple[Array, list[str]]:
    """Whether each fit is independent of the first, and a note on each that is not."""
    (first_label, first), *others = fits.items()
    is_independent = [True]  # the first has no difference, so this is never read
    notes = []
    for label, fit in others:
        reason = dependence(first, fit)
        is_independent.append(reason is None)
        if reason is not None:
            notes.append(
                f"{label} and {first_label} {reason}, so they are not independent and their differences have no "
                "intervals."
            )
    return np.array(is_independent), notes


def _differences(columns: dict[str, Array], is_independent: Array) -> dict[str, Array]:
    """Each (row, fit): the difference from the first fit, and its limits.

    An arm is the distance from an estimate to one of its limits. Each limit of a difference adds in quadrature the two
    arms that point its way (Zou and Donner, 2008), so skew is kept.
    """
    estimate = columns["estimate"]
    is_fixed = columns["note"] == FIXED
    lower_arm = np.where(is_fixed, 0, estimate - columns["lower"])
    upper_arm = np.where(is_fixed, 0, columns["upper"] - estimate)
    first = np.s_[:, :1]  # the first fit's column, which broadcasts against all
    has_interval = is_independent & ~(is_fixed & is_fixed[first])

    with np.errstate(invalid="ignore"):
        difference = estimate - estimate[first]
        difference[first] = np.nan
        lower = difference - np.sqrt(lower_arm**2 + upper_arm[first] ** 2)
        upper = difference + np.sqrt(upper_arm**2 + lower_arm[first] ** 2)
    return {
        "difference": difference,
        "difference_lower": np.where(has_interval, lower, np.nan),
        "difference_upper": np.where(has_interval, upper, np.nan),
    }


def _notes_on_covariate_means(fits: Mapping[str, Fit]) -> list[str]:
    """On rows that look alike, but that each fit gives at its own data's mean of a covariate."""
    means: dict[str, dict[str, str]] = defaultdict(dict)  # in words, by name and then by fit
    for label, fit in fits.items():
        for quantity in uncertainty_of(fit).lookup.rows.values():
            if quantity.held:
                means[quantity.identity.name][label] = means_in_words(quantity.held)

    notes = []
    for name, by_fit in means.items():
        if len(set(by_fit.values())) > 1:
            each_mean = "; ".join(f"{label}: {mean}" for label, mean in by_fit.items())
            notes.append(
                f"{name} is at each catalogue's own mean ({each_mean}), so a difference may be one of the covariate. "
                "Use predict to see them at one value."
            )
    return notes


# The functions of a formula that take their centre, scale or knots from the data.
SCALED_BY_DATA = re.compile(r"\b(scale|center|poly|bs)\(")


def _notes_on_scaled_terms(fits: Mapping[str, Fit]) -> list[str]:
    """On coefficients that look alike, but that each fit gives on its own data's scale."""
    catalogues: dict[str, set[str]] = defaultdict(set)  # fingerprints, by parameter
    for fit in fits.values():
        for name in uncertainty_of(fit).lookup.rows:
            if SCALED_BY_DATA.search(name):
                parameter, _, _ = name.partition(":")
                catalogues[parameter].add(fit.catalogue.fingerprint)

    unlike = [parameter for parameter, fingerprints in catalogues.items() if len(fingerprints) > 1]
    if not unlike:
        return []
    return [f"The coefficients of {listed(unlike)} are on scales set by each catalogue, so are not alike."]
