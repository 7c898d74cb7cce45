"""The North Atlantic fit beside the JAX peer in one run, and its posterior. Each side may use every core.

It takes the two tables that `north_atlantic.py` writes, and needs jax.
Usage: python validation/north_atlantic_speed.py whales.csv calves.csv
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from timing import COMMAND, ROOT, Marks, process

FIRST_YEAR = 1990


def main(whales, calves):
    marks = Marks()
    last_year = FIRST_YEAR + len(pd.read_csv(whales, dtype=str)["ch"][0]) - 1
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "fit.nc"
        options = ["--years", f"{FIRST_YEAR}:{last_year}", "--yearly", calves, "--out", saved, "--json"]
        fit = process(*COMMAND, "fit", "north_atlantic", whales, *options)
        marks.add("The fit with realised numbers", f"{fit.seconds:.0f} s", fit.seconds <= 60)
        marks.add("  its peak memory", f"{fit.megabytes:.0f} MB", fit.megabytes <= 1024)

        peer = process(
            sys.executable, ROOT / "validation" / "peers" / "north_atlantic_jax.py", whales, calves, XLA_FLAGS=""
        )
        marks.faster("Beside the JAX peer", fit.seconds, peer.seconds, "s", 10)
        theirs = next(
            float(line.split()[1]) for line in peer.output.splitlines() if line.split()[:1] == [str(last_year)]
        )
        ours = first_object(fit.output)["realised"]["total"][str(last_year)]
        marks.add(f"  whales alive in {last_year}", f"{ours:.1f} against {theirs:.1f}", abs(ours - theirs) < 2)

        sampled = process(*COMMAND, "sample", saved, "--seed", 1, "--json")
        posterior = first_object(sampled.output)
        marks.add("The posterior", f"{sampled.seconds:.0f} s", sampled.seconds <= 600)
        marks.add("  its largest R-hat", f"{posterior['max_r_hat']:.3f}", posterior["max_r_hat"] <= 1.01)
        marks.add("  its least effective size", f"{posterior['min_ess']:.0f}", posterior["min_ess"] >= 400)
    marks.finish()


def first_object(output):
    """The JSON, without the warnings that follow it."""
    return json.JSONDecoder().raw_decode(output)[0]


if __name__ == "__main__":
    main(*sys.argv[1:])
