"""What the whale simulation studies share: the papers' values, the options, and the pass marks.

The papers show their yearly sighting chances only in figures, so those of the sample catalogues stand in for them.
"""

import argparse
import json
import math
import sys
import time
import warnings
from pathlib import Path

import hmmcr
from hmmcr.cli.worker_options import add_workers

SAMPLES = Path(__file__).parent.parent / "tests" / "samples"


def sample(path, *names):
    values = json.loads((SAMPLES / f"{path}.json").read_text())
    return {name: values[name] for name in names} if names else values


SOUTH_AFRICA_2012 = sample("published/south_africa_2012") | sample("simulated/three_stage", "p_adult", "p_calf")
# The 2021 paper's Table 1 at weight 2.5. It gives the mean of beta, 0.224, and not its spread.
EARLY_ABORTION = {2014: 0.139, 2015: 0.655, 2016: 0.469, 2017: 0.034, 2019: 0.582}
SOUTH_AFRICA_2020 = {
    **{"S": 0.987, "Sj": 0.818, "alpha": 0.018, "beta": 0.212, "sd(beta)": 0.5, "gamma": 0.068, "rho": 0.794},
    **{"a_m": 8.123, "omega": 2.155, "tau": math.exp(0.033), "N_calving": 40, "N_receptive": 63, "N_resting": 66},
    "delta": {year: EARLY_ABORTION.get(year, 0.0) for year in range(1979, 2021)},
    **sample("simulated/delta_loop", "p_adult", "p_calf"),
}
AUSTRALIA_2018 = sample("published/australia_base") | sample("simulated/common", "p_adult") | {"p_calf": 0.046}

# Survival and the sex ratio are the paper's. It gives no others; these come near its growth and age at first calving.
GRAY_A = {"S": 0.981, "S_calf": 0.68, "weaned": 0.25, "p": 0.55, "sd(p)": 0.5}
GRAY_A |= {"preg_first": 0.18, "preg_slope": 0.4, "preg_lactating": 0.35, "preg_resting": 0.5}
BY_STAGE = {"calves": 0.6, "immatures": 0.35, "adult_male": 0.55, "lactating": 0.75, "other_females": 0.5}
GRAY_F = {name: value for name, value in GRAY_A.items() if name != "p"}
GRAY_F |= {f"p[{group}]": value for group, value in BY_STAGE.items()}
GRAY_F |= {"sd(p|stage:year)": 0.5, "availability_spread": 1.2, "female_ratio": 0.41}
GRAY_H = GRAY_F | {"sd(preg_effect)": 0.5, "sd(S_calf)": 0.7}
SAKHALIN = {"years": (1994, 2015), "no_survey": [1996], "known_traits": 0.7}


def at_sakhalin_size(values, times=1):
    """With the initial number that gives the paper's 175 whales aged 1+ in 2016, or a multiple."""
    each = hmmcr.project("gray_whale", values | {"N_initial": 1}, (1994, 2016))["aged_1_plus"].sel(year=2016)
    return values | {"N_initial": round(times * 175 / float(each), 1)}


def larger(values, times):
    return {name: value * times if name.startswith("N_") else value for name, value in values.items()}


def options(about, parts, replicated=True):
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--seed", type=int, default=1)
    if replicated:
        parser.add_argument("--replicates", type=int, help="in place of each part's usual number")
        parser.add_argument("--records", type=Path, help="a folder for the replicates, so that a run can resume")
    add_workers(parser)
    return parser


def studied(args, name, replicates, *source, **design):
    return hmmcr.study(
        *source,
        **design,
        seed=args.seed,
        replicates=args.replicates or replicates,
        record=args.records and args.records / f"{name}.jsonl",
        executor=args.scheduler or args.workers,
    )


def run(parser, parts, check):
    """`check` gives, for a part, each pass mark's wording and whether it was met."""
    args, missed = parser.parse_args(), 0
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    warnings.simplefilter("ignore", hmmcr.HmmcrWarning)
    for name in args.parts or parts:
        began = time.process_time()
        print(f"\n== {name}", flush=True)
        for mark, met in check(args, name):
            print(f"{'pass' if met else 'MISS'}: {mark}", flush=True)
            missed += not met
        print(f"{time.process_time() - began:.0f} CPU seconds in this process", flush=True)
    sys.exit(1 if missed else 0)
