"""Bias and coverage for repeat visits, found deaths, trap dependence, (1|id) and the North Atlantic model.

Pass marks: 99% of the fits converge, and each 95% interval covers its quantity 90 to 99% of the time. The part
`deaths_given` has no marks: it measures what taking known deaths as given does, on the populations of `deaths_found`.
"""

import json
from functools import partial
from typing import Any, NamedTuple

import field_populations as field
import numpy as np
import whale_studies as shared

import hmmcr
from hmmcr.checking.checkpoints import run_replicates
from hmmcr.support.text_tables import text_table


class Case(NamedTuple):
    replicates: int
    model: str
    simulate: Any
    values: dict[str, float]
    formulas: dict[str, str] | None = None
    visits: list[int] | None = None
    options: dict[str, str] | None = None


ROBUST = {"S": 0.88, "p": 0.3, "leave": 0.3, "stay_away": 0.45}
# Near the estimates for the real whales, with a third of the deaths found.
WHALES = {"S:Intercept": 2.7, "S:age": 0.2, "S:stage[others]": 0.35, "S:I(year >= 2010)": -0.7, "sd(S)": 0.4}
WHALES |= {"p[female]": 0.8, "sd(p)": 0.8, "sd(p|id)": 1.4, "entering": 0.9, "female_share": 0.46, "r": 0.33}
OWN_EFFECT = {"p": "(1|id)"}
CASES = {
    "robust": Case(400, "robust", field.robust, ROBUST, visits=[4] * 6),
    "robust_id": Case(200, "robust", field.robust, ROBUST | {"sd(p)": 0.8}, OWN_EFFECT, visits=[4] * 6),
    "closed": Case(400, "closed", field.closed, {"p": 0.15}),
    "closed_id": Case(400, "closed", field.closed, {"p": 0.25, "sd(p)": 0.8}, OWN_EFFECT),
    "live_dead": Case(400, "live_dead", field.live_dead, {"S": 0.75, "p": 0.5, "r": 0.3, "F": 0.85}),
    "recovery": Case(400, "recovery", field.live_dead, {"S": 0.65, "r": 0.25}),
    "seen_last": Case(
        400, "cjs", field.cjs, {"phi": 0.85, "p[seen_last=0]": 0.3, "p[seen_last=1]": 0.6}, {"p": "seen_last"}
    ),
    "cjs_id": Case(400, "cjs", field.cjs, {"phi": 0.85, "p": 0.4, "sd(p)": 1.5}, OWN_EFFECT),
    "deaths_found": Case(100, "north_atlantic", field.north_atlantic, WHALES, options={"deaths": "found"}),
    "deaths_given": Case(100, "north_atlantic", field.north_atlantic, WHALES),
}


def replicate(name, seed, number):
    """For each quantity: the truth, the estimate and its limits."""
    case = CASES[name]
    table, numbers = case.simulate(case.values, np.random.default_rng([seed, number]))
    model = hmmcr.model(case.model, case.options or {})
    is_of_whales = case.model == "north_atlantic"
    years = (min(numbers), max(numbers)) if is_of_whales else None
    catalogue = hmmcr.read(table, years=years, visits=case.visits, histories=model.histories)
    yearly = {"calves": field.CALVES} if is_of_whales else None
    fit = hmmcr.fit(model, catalogue, formulas=case.formulas, yearly=yearly, starts=2, executor=1)

    found = {}

    def keep(label, truth, row):
        found[label] = [float(truth), *(row[key].item() for key in ("estimate", "lower", "upper"))]

    for label, truth in case.values.items():
        if label in fit.estimates["name"]:
            keep(label, truth, fit.estimates.sel(name=label))
    if is_of_whales:
        steady = fit.predict("S", stage="adult_females", age=5, year=int(years[1]) - 1)
        found["S of adult females, last year"] = [np.nan, steady["estimate"].item(), np.nan, np.nan]
    series = "total" if is_of_whales else "present"
    for year in sorted(numbers)[len(numbers) // 2 :: max(1, (len(numbers) - 1) // 2)]:
        keep(f"{series} in {year}", numbers[year], fit.realised.sel(name=series, year=year))
    return {"converged": fit.converged, "found": found}


def check(args, name):
    count = args.replicates or CASES[name].replicates
    record = args.records and args.records / f"field-{name}.jsonl"
    task = partial(replicate, name, args.seed)
    outcomes = run_replicates(task, count, args.workers, record, json.dumps([name, args.seed]))
    fits = [each.value["found"] for each in outcomes if each.value and each.value["converged"]]
    rows = []
    for label in fits[0]:
        truth, estimate, lower, upper = np.array([each[label] for each in fits], float).T
        has_interval = np.isfinite(lower) & np.isfinite(upper)
        is_covered = (lower - 1e-6 <= truth) & (truth <= upper + 1e-6)
        coverage = float(is_covered[has_interval].mean()) if has_interval.any() else np.nan
        rows.append([label, float(truth.mean()), float(np.nanmean(estimate)), int(has_interval.sum()), coverage])
    print(text_table(["quantity", "truth", "mean", "intervals", "coverage"], rows))
    if name == "deaths_given":
        return
    yield f"{len(fits)} of {count} fits converge", len(fits) >= 0.99 * count
    for label, *_, coverage in rows:
        if coverage < 0.9 or coverage > 0.99:
            yield f"{label} is covered {coverage:.1%} of the time", False


if __name__ == "__main__":
    shared.run(shared.options(__doc__, CASES), CASES, check)
