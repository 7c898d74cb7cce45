"""The bias that comes of fitting the wrong one of two readings, where a right whale paper contradicts itself.

Both readings are fitted to the same catalogues, at the paper's size and at twenty times it. Pass marks, at the larger
size: the simulated reading is within 1% of the truth or three Monte Carlo errors, for all that no fit finds
confounded; and the printed form of mark loss lowers Sj and raises rho.
"""

import numpy as np
import whale_studies as shared

import hmmcr
from hmmcr.support.text_tables import text_table

LARGE = 20
# The paper's fits have no unsuccessful mothers, and the readings then agree. These values give them some.
UNSUCCESSFUL = shared.AUSTRALIA_2018 | {"lambda": 0.12, "beta_star": 0.3, "N_unsuccessful": 9}
MARK_LOSS = ("three_stage:south_africa_2012", "mark_loss", shared.SOUTH_AFRICA_2012, (1979, 2012), {})
# tau is fixed as in the paper's base case: when free it trades off against N_resting, and takes growth with it.
HELD = {"fixed": {"delta": 0, "gamma": 0, "tau": UNSUCCESSFUL["tau"]}}
SEEN = ("common:start_penalty", "unsuccessful_seen", UNSUCCESSFUL, (1993, 2018), HELD)
# For each: the setting, the reading simulated, the other reading, the size and the replicates.
PARTS = {
    "mark_loss": (MARK_LOSS, "as_defined", "as_printed", 1, 200),
    "mark_loss_large": (MARK_LOSS, "as_defined", "as_printed", LARGE, 20),
    "unsuccessful_seen_large": (SEEN, "true", "false", LARGE, 20),
    "unsuccessful_unseen_large": (SEEN, "false", "true", LARGE, 20),
}
NAMES = ["S", "Sj", "rho", "beta", "a_m", "growth_rate"]


def errors(study):
    """By name, each replicate's error. That of the last year's abundance is relative to the animals simulated."""
    estimates, last = study.replicates.estimates, study.replicates.abundance.isel(year=-1)
    found = {name: (estimates["estimate"] - estimates["truth"]).sel(name=name) for name in NAMES}
    found |= {name: (last["estimate"] / last["actual"] - 1).sel(name=name) for name in ("parous", "total")}
    notes = {name: (estimates if name in NAMES else last)["note"].sel(name=name) for name in found}
    usable = {name: study.replicates.converged & (note.values != "confounded") for name, note in notes.items()}
    return {name: np.where(usable[name], values, np.nan) for name, values in found.items()}


def mean_and_error(values):
    values = values[np.isfinite(values)]
    return (
        (float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))) if len(values) > 1 else (np.nan,) * 2
    )


def check(args, part):
    (name, option, values, years, changes), simulated, other, times, replicates = PARTS[part]
    source = (hmmcr.model(name, {option: simulated}), shared.larger(values, times), years)
    studies = [
        shared.studied(args, f"{part}_{each}", replicates, *source, fitted=hmmcr.model(name, {option: each}), **changes)
        for each in (simulated, other)
    ]
    right, wrong = map(errors, studies)
    rows = {key: [*mean_and_error(right[key]), *mean_and_error(wrong[key] - right[key])] for key in right}
    header = ["name", f"bias of {simulated}", "mc se", f"shift by {other}", "mc se", "estimable"]
    print(
        text_table(header, [[key, *row, int(np.isfinite(wrong[key]).sum())] for key, row in rows.items()]), end="\n\n"
    )
    for reading, study in zip((simulated, other), studies, strict=True):
        count = len(study.replicates.converged)
        yield f"{study.converged:.1%} of {count} fits converge with {option}={reading}", study.converged >= 0.99
    if times > 1:
        for key, (bias, error, *_) in rows.items():
            if np.isnan(right[key]).any():
                continue  # some fit finds it confounded
            scale = float(studies[0].estimates["truth"].sel(name=key)) if key in NAMES else 1
            yield f"{key} is recovered by the simulated reading", abs(bias) < max(3 * error, 0.01 * scale)
    if times > 1 and option == "mark_loss":
        yield "the printed form lowers Sj", rows["Sj"][2] < -3 * rows["Sj"][3]
        yield "the printed form raises rho", rows["rho"][2] > 3 * rows["rho"][3]


if __name__ == "__main__":
    shared.run(shared.options(__doc__, PARTS), PARTS, check)
