"""Damaged inputs for the parsers that are ours: MARK and E-SURGE files, tables, expressions and formulas.

Each is a sound example with a few pieces cut, repeated, swapped or put in. Pass mark: nothing but HmmcrError comes out.
"""

import argparse
import random
import re
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd

import hmmcr

FILES = {
    "a.inp": [
        "/* GROUPS=2 */\n/* a */ 1010 3 0 1.5;\n/* b */ 0110 0 -2 2.5;\n/* c */ 1101 1 1 0.5;\n",
        "proc chmatrix occasions=4 groups=1 etype=Live;\ntime interval 1 0 2;\n1010 4;\n0111 2;\n1100 1;\n",
        "recovery matrix group=1;\n5 3 1;\n6 2;\n7;\n100 110 120;\n",
    ],
    "headed.txt": ["H:O1 H:O2 H:O3 S: RC: $COV:sex COV:mass\n1 0 2 4 0 F 1.5\n0 1 1 2 -1 M 2.5\n2 2 0 1 0 F 3\n"],
    "table.csv": [
        "id,date,event,sex\na,2001-06-01,1,F\nb,2002-06-01,2,M\na,2003-07-02,1,F\nb,2003-07-02,dead,M\n",
        "ID,whale,year,session,seen\n1,a,2001,1,1\n2,b,2001,2,0\n3,a,2002,1,1\n4,b,2003,1,1\n",
        "id,2001,2002,2003,freq\na,1,0,1,2\nb,0,1,1,2\nc,1,1,1,3\nd,1,0,0,1\nTotal,3,2,3,8\n",
        "year,a,b,c\n2001,1,0,1\n2002,0,1,1\n2003,1,1,0\n",
    ],
}
EXPRESSIONS = ["phi * (1 - p) ** 2", "logistic(logit(phi) + 0.1 * (year >= first + 1))", "min(phi, exp(-p), 0.9)"]
FORMULAS = ["sex * year + (1|year)", "0 + I(mass**2) + offset(log(mass))", "bs(mass, 4):sex", "seen_last + (1|id)"]
PIECES = [
    *"()[]{},;:|~*/+-.'\"`\\#=<>$% \t\n0",
    "/*",
    "*/",
    "**",
    "1e999",
    "-1",
    "9" * 30,
    "nan",
    "NA",
    "é",
    "٣",
    "²",
    "\0",
]
BIRDS = pd.DataFrame({"ch": ["1101", "0110", "1011", "1110", "0101"], "sex": [*"FMFMF"], "mass": [1, 2, 3, 4, 5.5]})


def damaged(text, rng):
    pieces = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(pieces))
        changes = ["", pieces[at] * 2, rng.choice(pieces), rng.choice(PIECES), pieces[at] + rng.choice(PIECES)]
        pieces[at] = rng.choice(changes)
    return "".join(pieces)


def trials(rng, folder):
    """One of each kind: its name, its input, and the call that parses it."""
    for name, examples in FILES.items():
        text = damaged(rng.choice(examples), rng)
        (folder / name).write_text(text, encoding="utf-8")
        form = rng.choice([None, None, None, "live_dead", "visits"])
        yield name, text, lambda name=name, form=form: hmmcr.read(folder / name, histories=form)
    expression = damaged(rng.choice(EXPRESSIONS), rng)
    change = {"alive": {"survival": expression}}
    yield "expression", expression, lambda: hmmcr.objective(hmmcr.model("cjs").changed(stages=change), BIRDS)
    formula = damaged(rng.choice(FORMULAS), rng)
    yield "formula", formula, lambda: hmmcr.objective("cjs", BIRDS, formulas={"p": formula})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = random.Random(args.seed)
    outcomes = Counter()
    crashes = {}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(args.rounds):
            for kind, text, parse in trials(rng, Path(folder)):
                try:
                    parse()
                    outcomes[kind, "read"] += 1
                except hmmcr.HmmcrError:
                    outcomes[kind, "refused"] += 1
                except Exception as error:
                    outcomes[kind, "CRASHED"] += 1
                    ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "hmmcr" in frame.filename]
                    crashes.setdefault(f"{Path(ours[-1].filename).name}:{ours[-1].lineno}", (error, text))
    for (kind, outcome), count in sorted(outcomes.items()):
        print(f"{kind:12}{outcome:9}{count}")
    for place, (error, text) in crashes.items():
        print(f"MISS: {place}: {error!r} from {text!r}")
    sys.exit(bool(crashes))


if __name__ == "__main__":
    main()
