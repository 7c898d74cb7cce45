"""`hmmcr demo`."""

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmcr.cli.output_folders import check_folder, save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.support.text_tables import text_table, to_their_error

if TYPE_CHECKING:
    from hmmcr.fitting.fitted_model import Fit

TITLE = "Two simulated populations (the hmmcr demo)"
YEARS_SHOWN, YEARS_AHEAD = 12, 10


def add(commands: Commands) -> None:
    parser = command(commands, "demo", "Fit two simulated populations, compare them and write a report.", run)
    parser.add_argument("--out", metavar="DIR", default="hmmcr-demo", help="the folder to write (default: hmmcr-demo)")


def _life(fit: "Fit", animal: str) -> list[list[Any]]:
    """Her first years in the catalogue: each one's sighting, and its two likeliest stages."""
    from hmmcr.likelihood.animals import events_of
    from hmmcr.plots.labelled_fits import graph_of, whole_stages

    graph, own = graph_of(fit), fit.catalogue.take(fit.catalogue.ids == animal)
    stages, events, rows = whole_stages(graph, fit.stages(animal))[0], events_of(graph, own)[0], []
    for at in range(own.first[0], min(own.first[0] + YEARS_SHOWN, own.occasions)):
        ranked = sorted(zip(stages.values[at], stages["stage"].values, strict=True), reverse=True)
        likeliest = ", ".join(f"{name} {chance:.2f}" for chance, name in ranked[:2] if chance >= 0.005)
        rows.append([int(own.years[at]), graph.events[events[at]] * int(events[at] > 0), likeliest])
    return rows


def run(args: argparse.Namespace) -> Output:
    folder = check_folder(args.out) or Path()
    from hmmcr.plots.labelled_fits import about
    from hmmcr.populations.comparison import compare
    from hmmcr.populations.demo_populations import populations, telling_animal
    from hmmcr.report.page import write_report
    from hmmcr.report.report_tables import side_by_side
    from hmmcr.report.tidy import nested

    found = populations()
    fits = {label: each.fit for label, each in found.items()}
    save_in_folder(folder, {})
    for label, fit in fits.items():
        fit.catalogue.save(folder / f"{label}.csv")
        fit.save(folder / f"{label}.nc")
    report = folder / "report.html"
    write_report(fits, report, title=TITLE)

    label, (fit, estimates, formulas, alive) = next(iter(found.items()))
    animal, comparison = telling_animal(fit), compare(fits).sel(name=[f"realised({alive['name']})[last]", *estimates])
    columns, years = ("truth", "estimate", "lower", "upper"), fit.catalogue.years
    rows = [[name, *(each[key] for key in columns), about(fit, name)] for name, each in estimates.items()]
    counted = to_their_error([alive[key] for key in columns[1:]], alive["se"], is_count=True)
    rows.insert(0, [f"alive in {alive['year']}", round(alive["truth"]), *counted, about(fit, alive["name"])])
    saved = [str(folder / f"{each}.nc") for each in fits]
    flags = [word for name, terms in formulas.items() for word in ("--formula", f"{name} ~ {terms}")]
    next_steps = [
        ["show", fit.model.name],
        ["fit", fit.model.name, str(folder / f"{label}.csv"), *flags],
        ["stages", saved[0], "--id", animal],
        ["compare", *saved],
        ["forecast", saved[0], "--to", str(years[-1] + YEARS_AHEAD)],
        ["plot", "abundance", *saved, "--out", str(folder / "abundance.png")],
    ]
    commands = [shlex.join(["hmmcr", *words]) for words in next_steps]
    sections = [
        f"Two SIMULATED populations, {' and '.join(fits)}, fitted with {fit.model.name}.",
        f"1. {label}: {fit.catalogue.animals:,} animals, {years[0]} to {years[-1]}. Estimates and 95% intervals:",
        text_table(["name", *columns, "about"], rows),
        f"2. The hidden stages of animal {animal}, given all her sightings:",
        text_table(["year", "seen as", "likeliest stages"], _life(fit, animal)),
        "3. The populations compared:",
        text_table(*side_by_side(comparison)[:2]),
        f"4. Open {report} in a browser. The catalogues and the fits are beside it.",
        "\n  ".join(["Try next:", *commands]),
    ]
    result = {
        "simulated": True,
        "estimates": {name: each.estimates for name, each in found.items()},
        "alive": {name: each.alive for name, each in found.items()},
        "stages": nested(fit.stages(animal)),
        "comparison": {key: nested(values) for key, values in comparison.items()},
        "report": str(report),
        "fits": saved,
        "next": commands,
    }
    return Output(result, "\n\n".join(sections))
