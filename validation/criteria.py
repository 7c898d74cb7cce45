"""How often each criterion prefers pregnancy by year, in gray whale populations from `populations.py`.

Pass mark: where the term was not simulated, the composite criterion picks it no more often than conditional AIC does.
"""

from functools import partial

import numpy as np
import populations
import whale_studies as shared

import hmmcr
from hmmcr.checking.checkpoints import run_replicates
from hmmcr.support.text_tables import text_table

CRITERIA = ("aic", "conditional_aic", "composite_aic")
CLEAR_LEAD = 4
# For each: replicates, the case, and the true values.
CASES = {
    "A": (40, "A", shared.GRAY_A),
    "A_by_year": (20, "A", shared.GRAY_A | {"sd(preg_effect)": 0.5}),
    "F": (20, "F", shared.GRAY_F),
}


def leads(name, seed, number):
    """By criterion, how much the term lowers it."""
    _, case, values = CASES[name]
    years, rng = (1994, 2015), np.random.default_rng([seed, number])
    table = populations.gray_whales(shared.at_sakhalin_size(values), years, rng, [1996], 0.7)[0]
    model, catalogue = f"gray_whale:{case}", hmmcr.read(table, years=years, no_survey=[1996])
    models = {"without": model, "with": (model, {"formulas": {"preg_effect": "0 + (1|year)"}})}
    fits = hmmcr.fit_all(models, catalogue, starts=2, executor=1)
    scores = {criterion: hmmcr.select(fits, criterion)[criterion] for criterion in CRITERIA}
    return [float(each.sel(model="without") - each.sel(model="with")) for each in scores.values()]


def check(args, name):
    count, record = args.replicates or CASES[name][0], args.records and args.records / f"criteria-{name}.jsonl"
    outcomes = run_replicates(partial(leads, name, args.seed), count, args.workers, record, [name, args.seed])
    found = np.array([each.value for each in outcomes if each.value])
    picked, clearly = (found > 0).mean(axis=0), (found > CLEAR_LEAD).mean(axis=0)
    rows = zip(CRITERIA, picked.tolist(), clearly.tolist(), found.max(axis=0).tolist(), strict=True)
    print(text_table(["criterion", "picks the term", f"by over {CLEAR_LEAD}", "largest lead"], rows))
    if "sd(preg_effect)" not in CASES[name][2]:
        yield f"of {len(found)}, the composite criterion picks it {picked[2]:.0%} of the time", picked[2] <= picked[1]


if __name__ == "__main__":
    shared.run(shared.options(__doc__, CASES), CASES, check)
