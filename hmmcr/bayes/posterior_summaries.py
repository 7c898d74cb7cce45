"""A posterior as JSON, as prose with tables, and as CSV."""

import math
from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

from hmmcr.estimates.intervals import FIXED, NO_INFORMATION
from hmmcr.fitting.fit_summaries import COLUMNS, counted_rows, estimates_json, rows_of
from hmmcr.support.errors import listed

if TYPE_CHECKING:
    from hmmcr.bayes.posterior import Posterior

HEADLINES = ("sampler", "seed", "max_r_hat", "min_ess", "divergences", "priors", "warnings")
LINK = ("young", "mother", "probability")
SHORT_FAMILY = 6
SHOWN_MOTHERS = 0.05  # the least probability of a mother in the text


def _links(posterior: "Posterior") -> list[list[Any]]:
    mothers = posterior.mothers
    return (
        []
        if mothers is None
        else [list(row) for row in zip(*(mothers[key].values.tolist() for key in LINK), strict=True)]
    )


def _checks(posterior: "Posterior") -> dict[str, list[float]]:
    columns = (posterior.diagnostics[key].values.tolist() for key in ("name", "r_hat", "ess"))
    return {name: checks for name, *checks in zip(*columns, strict=True)}


def posterior_json(posterior: "Posterior") -> dict[str, Any]:
    found = {key: getattr(posterior, key) for key in HEADLINES}
    found |= {
        "model": posterior.fit.model.name,
        "estimates": estimates_json(posterior.estimates),
        "diagnostics": {name: {"r_hat": r_hat, "ess": ess} for name, (r_hat, ess) in _checks(posterior).items()},
    }
    for stem, table in (("abundance", posterior.abundance), ("realised", posterior.realised)):
        for name, year, *values, _ in rows_of(table) if table is not None else ():
            for key, value in zip(COLUMNS, values, strict=False):
                found.setdefault(stem if key == "estimate" else f"{stem}_{key}", {}).setdefault(name, {})[year] = value
    if posterior.realised is not None:
        found["known_alive"] = posterior.known_alive.to_series().to_dict()
    if posterior.mothers is not None:
        found["mothers"] = [
            dict(zip(LINK, (young, mother or None, p), strict=True)) for young, mother, p in _links(posterior)
        ]
    return found


def sections(posterior: "Posterior") -> tuple[list[str], list[tuple[list[str], list[list[Any]]]]]:
    fit, sizes, checks = posterior.fit, posterior.draws.sizes, _checks(posterior)
    method = "NUTS" if posterior.mothers is None else "the individual-based sampler"
    by_prior = defaultdict(list)
    for name, prior in posterior.priors.items():
        by_prior[prior].append(name)
    lines = [
        f"Posterior of {fit.model.name} given {fit.catalogue.source}, by {method}: {sizes['chain']} chains of "
        f"{sizes['draw']} draws, seed {posterior.seed}. Estimates are medians, with central 95% intervals.",
        f"Largest R-hat {posterior.max_r_hat:.3f}, least effective size {posterior.min_ess:.0f}, "
        f"{posterior.divergences} divergences.",
        f"Priors: {'; '.join(f'{prior} for {listed(names, 20)}' for prior, names in by_prior.items())}.",
    ]
    rows = rows_of(posterior.estimates)
    if blank := [row[0] for row in rows if row[-1] == NO_INFORMATION]:
        lines.append(f"No information, so the posterior is the prior: {listed(blank, 8)}.")
    rows = [row for row in rows if row[-1] not in (NO_INFORMATION, FIXED)]
    family = Counter(row[0].partition("[")[0] for row in rows)
    rows.sort(key=lambda row: "[" in row[0] and family[row[0].partition("[")[0]] > SHORT_FAMILY)
    for row in rows:
        r_hat, ess = checks.get(row[0], (math.nan, math.nan))
        row[-1:-1] = [r_hat, round(ess) if math.isfinite(ess) else None]
    tables = [(["name", *COLUMNS[:-1], "r_hat", "ess", "note"], rows)]
    for kind, table in (("realised", posterior.realised), ("expected", posterior.abundance)):
        if table is not None:
            rows = counted_rows(fit.model, table.isel(year=[-1]))
            tables.append(([f"{kind} numbers", "year", *COLUMNS], rows))
    likely = [[young, mother or "(uncatalogued)", p] for young, mother, p in _links(posterior) if p >= SHOWN_MOTHERS]
    return [*lines, *posterior.warnings], tables + [(list(LINK), likely)] * bool(likely)


def posterior_rows(posterior: "Posterior") -> tuple[list[str], list[list[Any]]]:
    """Every table as one, for CSV. A link's young, mother and probability go under name, label and estimate."""
    checks = _checks(posterior)
    rows = [["estimates", name, "", *rest, *checks.get(name, ("", ""))] for name, *rest in rows_of(posterior.estimates)]
    for kind, table in (("expected", posterior.abundance), ("realised", posterior.realised)):
        rows += [[kind, *row, "", ""] for row in (rows_of(table) if table is not None else ())]
    rows += [["mothers", *row, *[""] * 6] for row in _links(posterior)]
    return ["table", "name", "label", *COLUMNS, "r_hat", "ess"], rows
