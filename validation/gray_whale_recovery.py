"""Gray whale cases A, F, H and J on one large simulated catalogue each.

Pass marks: every fit converges; each true value is within four standard errors of its estimate, on the link scale; and
conditional AIC falls with each term that was simulated, and by less than 10 with a term that was not.
"""

import numpy as np
import whale_studies as shared

import hmmcr
from hmmcr.parameters.coordinates import to_link
from hmmcr.support.text_tables import text_table

# For each case: its values, the steps that add a simulated term, and the steps that add another.
CASES = {
    "A": (shared.GRAY_A, [], ["AB", "BC", "CD"]),
    "F": (shared.GRAY_F, ["AB", "BC", "CD", "DF"], ["DE", "FG"]),
    "H": (shared.GRAY_H, ["FG", "GH"], ["HI", "HJ"]),
    "J": (shared.GRAY_H, ["HJ"], []),
}
MOST_ERRORS, SLIGHT_GAIN = 4, 10


def simulated(args, case):
    """A catalogue, and the true values by name."""
    truth = values = shared.at_sakhalin_size(CASES[case][0], args.times)
    if case == "J":
        values = truth | {"immigration": 0.8 * args.times, "immigrant_female_ratio": 0.5}
        truth |= {"mean_immigration": 0.8 * args.times, "immigration:trend": 0.0, "immigrant_female_ratio": 0.5}
    return hmmcr.simulate(f"gray_whale:{case}", values, seed=args.seed, **shared.SAKHALIN), truth


def errors_off(row, truth):
    """The distance from the truth, in standard errors as the interval on that side gives them."""
    estimate, truth, lower, upper = to_link(row.link, np.array([row.estimate, truth, row.lower, row.upper]))
    return float(1.96 * (estimate - truth) / (estimate - lower if truth < estimate else upper - estimate))


def check(args, case):
    catalogue, truth = simulated(args, case)
    _, real, idle = CASES[case]
    names = sorted({case, *"".join(real + idle)})
    models = {name: f"gray_whale:{name}" for name in names}
    fits = hmmcr.fit_all(models, catalogue, executor=args.scheduler or args.workers)
    table = fits[case].estimates.sel(name=list(truth)).to_dataframe()
    rows = [
        [row.Index, float(truth[row.Index]), row.estimate, row.se, errors_off(row, truth[row.Index])]
        for row in table.itertuples()
    ]
    print(f"{catalogue.animals} whales", text_table(["name", "truth", "estimate", "se", "errors off"], rows), sep="\n")
    ranking = hmmcr.select(fits, "conditional_aic").to_dataframe().drop(columns="terms")
    print(f"\n{ranking.round(2).to_string()}\n")
    yield f"{', '.join(names)} converge", not fits.failures and ranking["converged"].all()
    worst = max(rows, key=lambda row: np.nan_to_num(abs(row[-1]), nan=np.inf))
    yield f"the furthest value, {worst[0]}, is {abs(worst[-1]):.1f} errors off", abs(worst[-1]) < MOST_ERRORS
    for simple, full in real + idle:
        change = fits[full].conditional_aic - fits[simple].conditional_aic
        wanted = simple + full in real
        wording = f"{simple} to {full}, {'simulated' if wanted else 'not simulated'}, changes AIC by {change:+.1f}"
        yield wording, change < 0 if wanted else change > -SLIGHT_GAIN


if __name__ == "__main__":
    parser = shared.options(__doc__, CASES, replicated=False)
    parser.add_argument("--times", type=float, default=10, help="the size, over Sakhalin's (default: 10)")
    shared.run(parser, CASES, check)
