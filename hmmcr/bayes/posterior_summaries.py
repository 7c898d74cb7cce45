"""A posterior as JSON and as CSV."""

from typing import Any

import xarray as xr

from hmmcr.bayes.posterior import Posterior
from hmmcr.bayes.posterior_tables import diagnostics_by_name, mother_chances
from hmmcr.fitting.fit_summaries import COLUMNS, estimates_json, rows_of


def posterior_json(posterior: Posterior) -> dict[str, Any]:
    """What `hmmcr sample` prints as JSON."""
    checks = diagnostics_by_name(posterior.diagnostics)
    summary: dict[str, Any] = {
        "sampler": posterior.sampler,
        "seed": posterior.seed,
        "max_r_hat": posterior.max_r_hat,
        "min_ess": posterior.min_ess,
        "divergences": posterior.divergences,
        "priors": posterior.priors,
        "warnings": posterior.warnings,
        "model": posterior.fit.model.name,
        "estimates": estimates_json(posterior.estimates),
        "diagnostics": {name: {"r_hat": r_hat, "ess": ess} for name, (r_hat, ess) in checks.items()},
    }
    if posterior.abundance is not None:
        summary |= _numbers_json("abundance", posterior.abundance)
    if posterior.realised is not None:
        summary |= _numbers_json("realised", posterior.realised)
        summary["known_alive"] = posterior.known_alive.to_series().to_dict()
    if posterior.mothers is not None:
        summary["mothers"] = [
            {"young": link.young, "mother": link.mother or None, "probability": link.probability}
            for link in mother_chances(posterior.mothers)
        ]
    return summary


def _numbers_json(stem: str, table: xr.Dataset) -> dict[str, Any]:
    """A key for each column of numbers, such as `realised_lower`, by name and year."""
    keys = (stem, f"{stem}_se", f"{stem}_lower", f"{stem}_upper")
    columns: dict[str, Any] = {}
    for name, year, *numbers, _note in rows_of(table):
        for key, number in zip(keys, numbers, strict=True):
            by_name = columns.setdefault(key, {})
            by_name.setdefault(name, {})[year] = number
    return columns


def posterior_rows(posterior: Posterior) -> tuple[list[str], list[list[Any]]]:
    """Every table as one, for CSV. A link's young, mother and probability go under name, label and estimate."""
    header = ["table", "name", "label", *COLUMNS, "r_hat", "ess"]
    checks = diagnostics_by_name(posterior.diagnostics)
    rows: list[list[Any]] = []
    for name, *columns in rows_of(posterior.estimates):
        rows.append(["estimates", name, "", *columns, *checks.get(name, ())])
    for kind, table in (("expected", posterior.abundance), ("realised", posterior.realised)):
        if table is not None:
            rows += [[kind, *row] for row in rows_of(table)]
    rows += [["mothers", *link] for link in mother_chances(posterior.mothers)]
    for row in rows:
        row.extend([""] * (len(header) - len(row)))
    return header, rows
