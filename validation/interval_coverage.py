"""Each whale model at its paper's size and values, fitted from the default starts.

Pass marks: at least 99% of fits converge, and each parameter's 95% intervals cover it 90 to 99% of the time. The values
of one parameter by year or stage are pooled. Abundance is reported, with no mark.
"""

import numpy as np
import whale_studies as shared

import hmmcr
from hmmcr.support.text_tables import text_table


def delta_loop(weight, replicates=200, **options):
    model = hmmcr.model("delta_loop:south_africa_2020", {"weight": weight})
    return replicates, model, shared.SOUTH_AFRICA_2020, {"years": (1979, 2020), **options}


def gray_whale(case, values, replicates):
    return replicates, f"gray_whale:{case}", shared.at_sakhalin_size(values), shared.SAKHALIN


CASES = {
    "three_stage": lambda: (200, "three_stage:south_africa_2012", shared.SOUTH_AFRICA_2012, {"years": (1979, 2012)}),
    "delta_loop": lambda: delta_loop(2.5),
    "delta_loop_no_end_penalty": lambda: delta_loop(0),
    "delta_loop_reml": lambda: delta_loop(2.5, 100, reml=True),
    "common": lambda: (200, "common:australia_2018", shared.AUSTRALIA_2018, {"years": (1993, 2018)}),
    "gray_whale_A": lambda: gray_whale("A", shared.GRAY_A, 200),
    "gray_whale_H": lambda: gray_whale("H", shared.GRAY_H, 50),
}
HEADLINE_NUMBERS = ("parous", "total", "aged_1_plus", "mature_females")


def pooled(estimates):
    """For each parameter or series: truth, bias, error sd, median se, both coverages, intervals, boundary estimates."""
    table = estimates.to_dataframe()
    table = table[table["coverage"].notna()]
    for label, rows in table.groupby(table.index.str.replace(r"\[.*", "[]", regex=True), sort=False):
        coverages = (np.average(rows[key], weights=rows["intervals"]) for key in ("coverage", "actual_coverage"))
        means = rows[["truth", "bias", "sd", "se"]].mean().tolist()
        yield [label, *means, *map(float, coverages), int(rows["intervals"].sum()), int(rows["on_boundary"].sum())]


def check(args, name):
    replicates, model, values, design = CASES[name]()
    study = shared.studied(args, name, replicates, model, values, **design)
    rows = list(pooled(study.estimates))
    columns = ["truth", "bias", "sd", "se", "coverage", "actual_coverage", "intervals", "on_boundary"]
    print(text_table(["name", *columns], rows), end="\n\n")
    numbers = study.abundance.sel(name=[key for key in HEADLINE_NUMBERS if key in study.abundance["name"]])
    each = study.replicates.abundance.sel(name=numbers["name"]).isel(replicate=study.replicates.converged)
    numbers["actual_sd"] = (each["estimate"] - each["actual"]).std("replicate", ddof=1)
    columns.insert(3, "actual_sd")
    ends = numbers.isel(year=[0, numbers.sizes["year"] // 2, -1]).to_dataframe(["name", "year"])[columns]
    print(text_table(["name", "year", *columns], [[*row[0], *row[1:]] for row in ends.itertuples()]), end="\n\n")

    count = len(study.replicates.converged)
    yield f"{study.converged:.1%} of {count} fits converge; {len(study.failures)} fail", study.converged >= 0.99
    parameters = hmmcr.model(model).parameters
    for label, *_, coverage, _, _, _ in rows:
        if label.removesuffix("[]") in parameters or label.startswith("sd("):
            yield f"{label} is covered {coverage:.1%} of the time", 0.9 <= coverage <= 0.99


if __name__ == "__main__":
    shared.run(shared.options(__doc__, CASES), CASES, check)
