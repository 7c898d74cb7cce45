"""The lines and tables in which a posterior is printed, each made from plain parts of it."""

import math
from collections import Counter, defaultdict
from typing import Any

import xarray as xr

from hmmcr.bayes.posterior_tables import MotherChance, diagnostics_by_name, mother_chances
from hmmcr.estimates.intervals import FIXED, NO_INFORMATION
from hmmcr.estimates.result_tables import Rows
from hmmcr.fitting.fit_summaries import COLUMNS, counted_rows, rows_of
from hmmcr.graph.declaration import Model
from hmmcr.support.errors import listed

# These keep a line readable. The JSON has every name.
MOST_NAMES_FOR_A_PRIOR = 20
MOST_UNINFORMED_NAMES = 8


def convergence_line(max_r_hat: float, min_ess: float, divergences: int | None) -> str:
    """The worst of each diagnostic that the sampler has."""
    line = f"Largest R-hat {max_r_hat:.3f}, least effective size {min_ess:.0f}"
    if divergences is None:
        return f"{line}."
    return f"{line}, {divergences} divergences."


def priors_line(priors: dict[str, str]) -> str:
    """Each prior once, with the names that have it."""
    names_by_prior = defaultdict(list)
    for name, prior in priors.items():
        names_by_prior[prior].append(name)
    phrases = [f"{prior} for {listed(names, MOST_NAMES_FOR_A_PRIOR)}" for prior, names in names_by_prior.items()]
    return f"Priors: {'; '.join(phrases)}."


def uninformed_lines(estimates: xr.Dataset) -> list[str]:
    """A line for the values that the likelihood never reads, if there are any."""
    names = [name for name, *_, note in rows_of(estimates) if note == NO_INFORMATION]
    if not names:
        return []
    return [f"No information, so the posterior is the prior: {listed(names, MOST_UNINFORMED_NAMES)}."]


LONGEST_SHORT_FAMILY = 6  # a longer one, such as p by year, goes last so that it does not bury the single values


def estimates_table(estimates: xr.Dataset, diagnostics: xr.Dataset) -> Rows:
    """What was estimated, with its diagnostics."""
    checks = diagnostics_by_name(diagnostics)
    rows: list[list[Any]] = []
    for name, *numbers, note in rows_of(estimates):
        if note in (NO_INFORMATION, FIXED):
            continue
        r_hat, ess = checks.get(name, (math.nan, math.nan))
        rounded_ess = round(ess) if math.isfinite(ess) else None
        rows.append([name, *numbers, r_hat, rounded_ess, note])

    family_sizes = Counter(_family_of(name) for name, *_ in rows)

    def is_in_long_family(name: str) -> bool:
        return "[" in name and family_sizes[_family_of(name)] > LONGEST_SHORT_FAMILY

    rows.sort(key=lambda row: is_in_long_family(row[0]))
    return ["name", "estimate", "se", "lower", "upper", "r_hat", "ess", "note"], rows


def _family_of(name: str) -> str:
    return name.partition("[")[0]


def last_year_tables(model: Model, realised: xr.Dataset | None, expected: xr.Dataset | None) -> list[Rows]:
    """The numbers of animals in the last year, where the model counts them."""
    tables: list[Rows] = []
    for kind, numbers in (("realised", realised), ("expected", expected)):
        if numbers is not None:
            rows = counted_rows(model, numbers.isel(year=[-1]))
            tables.append(([f"{kind} numbers", "year", *COLUMNS], rows))
    return tables


LEAST_SHOWN_PROBABILITY = 0.05  # of a mother: a lone young can have dozens that are barely possible


def likely_mothers_tables(mothers: xr.Dataset | None) -> list[Rows]:
    """A table of the likely mothers, if there are any."""
    rows = []
    for link in mother_chances(mothers):
        if link.probability >= LEAST_SHOWN_PROBABILITY:
            rows.append([link.young, link.mother or "(uncatalogued)", link.probability])
    return [(list(MotherChance._fields), rows)] if rows else []
