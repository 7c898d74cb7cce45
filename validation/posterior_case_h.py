"""The posterior of gray whale case H on a simulated catalogue of the Sakhalin size.

Pass marks, for the quantities of the paper's Table 2: R-hat at most 1.01 and an effective size of at least 400. The CPU
time must fit on two cores in five minutes with NUTS, and in fifteen with the individual-based sampler.
"""

import argparse
import sys
import time
from pathlib import Path

import hmmcr
from hmmcr.support.errors import collecting_warnings
from hmmcr.support.text_tables import text_table

CATALOGUE = Path(__file__).parent.parent / "tests" / "samples" / "simulated" / "gray_whale_F.csv"
SERIES = ("mature_females", "aged_1_plus")
ESTIMATES = ("S", "S_calf", "age_at_first_calving", "female_ratio")
LAST, CORES = 2015, 2


def table_2(posterior):
    growths = [form.format(f"{name}_growth") for name in SERIES for form in ("{}", "realised({})")]
    found = {name: posterior.estimates.sel(name=name) for name in (*ESTIMATES, *growths)}
    for kind, table in (("expected", posterior.abundance), ("realised", posterior.realised)):
        found |= {f"{kind} {name} in {LAST}": table.sel(name=name, year=LAST) for name in SERIES}
    for name, row in found.items():
        checks = posterior.diagnostics.sel(name=name)
        yield [
            name,
            *(float(row[key]) for key in ("estimate", "lower", "upper")),
            float(checks.r_hat),
            float(checks.ess),
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--individual", action="store_true")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--warmup", type=int)
    parser.add_argument("--seed", type=int, default=1)
    settings = vars(parser.parse_args())
    with collecting_warnings():
        fit = hmmcr.fit("gray_whale:H", hmmcr.read(CATALOGUE, no_survey=[1996]), starts=1, errors="hessian")
    wall, cpu = time.perf_counter(), time.process_time()
    posterior = hmmcr.sample(fit, **settings)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    rows = list(table_2(posterior))
    print(text_table(["name", "median", "lower", "upper", "r_hat", "ess"], rows), end="\n\n")
    print(f"Over everything checked: R-hat {posterior.max_r_hat:.4f}, effective size {posterior.min_ess:.0f}.")
    print(f"{posterior.divergences} divergences; {wall:.0f} s by the clock.")
    r_hat, ess = max(row[4] for row in rows), min(row[5] for row in rows)
    allowed = 60 * CORES * (15 if settings["individual"] else 5)
    marks = {
        f"R-hat {r_hat:.4f}": r_hat <= 1.01,
        f"effective size {ess:.0f}": ess >= 400,
        f"{cpu:.0f} CPU seconds of {allowed}": cpu <= allowed,
    }
    for mark, passed in marks.items():
        print("pass" if passed else "FAIL", mark)
    return not all(marks.values())


if __name__ == "__main__":
    sys.exit(main())
