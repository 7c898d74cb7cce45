"""`hmmcr demo`: a tour of two simulated populations. The first is shown in full, and the second compared with it."""

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from hmmcr.cli.output_folders import check_folder, make_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.support.text_tables import text_table, to_their_error

if TYPE_CHECKING:
    import xarray as xr

    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.populations.demo_populations import DemoPopulation


def add(commands: Commands) -> None:
    """Declare `demo`."""
    parser = command(commands, "demo", "Fit two simulated populations, compare them and write a report.", run)
    parser.add_argument("--out", metavar="DIR", default="hmmcr-demo", help="the folder to write (default: hmmcr-demo)")


def run(args: argparse.Namespace) -> Output:
    """Simulate, fit, save and report; then show the results, and what to try next."""
    folder = Path(args.out)
    check_folder(args.out)

    from hmmcr.populations.comparison import compare
    from hmmcr.populations.demo_populations import populations, telling_animal
    from hmmcr.report.page import write_report
    from hmmcr.report.report_tables import side_by_side
    from hmmcr.report.tidy import nested

    by_label = populations()
    fits = {label: population.fit for label, population in by_label.items()}
    fit_files = _save(fits, folder)
    report = folder / "report.html"
    write_report(fits, report, title="Two simulated populations (the hmmcr demo)")

    label, first = next(iter(by_label.items()))
    fit = first.fit
    years = fit.catalogue.years
    animal = telling_animal(fit)
    last_number = f"realised({first.alive['name']})[last]"
    comparison = compare(fits).sel(name=[last_number, *first.estimates])
    compared = side_by_side(comparison)
    next_commands = _next_commands(first, folder / f"{label}.csv", fit_files, animal)
    sections = [
        f"Two SIMULATED populations, {' and '.join(fits)}, fitted with {fit.model.name}.",
        f"1. {label}: {fit.catalogue.animals:,} animals, {years[0]} to {years[-1]}. Estimates and 95% intervals:",
        _against_truth(first),
        f"2. The hidden stages of animal {animal}, given all her sightings:",
        _life_of(fit, animal),
        "3. The populations compared:",
        text_table(compared.header, compared.rows),
        f"4. Open {report} in a browser. The catalogues and the fits are beside it.",
        "\n  ".join(["Try next:", *next_commands]),
    ]
    as_json = {
        "simulated": True,
        "estimates": {name: population.estimates for name, population in by_label.items()},
        "alive": {name: population.alive for name, population in by_label.items()},
        "stages": nested(fit.stages(animal)),
        "comparison": {key: nested(values) for key, values in comparison.items()},
        "report": str(report),
        "fits": fit_files,
        "next": next_commands,
    }
    return Output(as_json, "\n\n".join(sections))


def _save(fits: dict[str, "Fit"], folder: Path) -> list[str]:
    """Save each catalogue and each fit, and give the paths of the fits."""
    make_folder(folder)
    fit_files = []
    for label, fit in fits.items():
        fit_file = folder / f"{label}.nc"
        fit.catalogue.save(folder / f"{label}.csv")
        fit.save(fit_file)
        fit_files.append(str(fit_file))
    return fit_files


def _against_truth(population: "DemoPopulation") -> str:
    """A table of the number alive and of a few rates, beside the values that were simulated."""
    from hmmcr.plots.labelled_fits import about

    columns = ("estimate", "lower", "upper")
    alive = population.alive
    counts = to_their_error([alive[key] for key in columns], alive["se"], is_count=True)
    rows = [[f"alive in {alive['year']}", round(alive["truth"]), *counts, about(population.fit, alive["name"])]]
    for name, estimate in population.estimates.items():
        values = [estimate[key] for key in columns]
        rows.append([name, estimate["truth"], *values, about(population.fit, name)])
    return text_table(["name", "truth", *columns, "about"], rows)


_YEARS_SHOWN = 12  # of an animal's life: enough to show a pattern, and few enough for one screen


def _life_of(fit: "Fit", animal: str) -> str:
    """A table of her first years in the catalogue, each with its sighting and its likeliest stages."""
    from hmmcr.plots.animal_stages import events_of_animal, whole_stages
    from hmmcr.plots.labelled_fits import graph_of

    catalogue = fit.catalogue
    graph = graph_of(fit)
    probabilities = whole_stages(graph, fit.stages(animal)).isel(id=0)  # (year, stage)
    events = events_of_animal(fit, animal)
    first = catalogue.first[catalogue.ids == animal].item()
    rows = []
    for occasion in range(first, min(first + _YEARS_SHOWN, catalogue.occasions)):
        event = events[occasion]
        seen_as = graph.events[event] if event > 0 else ""
        rows.append([int(catalogue.years[occasion]), seen_as, _likeliest(probabilities.isel(year=occasion))])
    return text_table(["year", "seen as", "likeliest stages"], rows)


_STAGES_SHOWN = 2
_LEAST_SHOWN = 0.005  # a smaller probability would be printed as 0.00


def _likeliest(by_stage: "xr.DataArray") -> str:
    ranked = sorted(zip(by_stage.values, by_stage["stage"].values, strict=True), reverse=True)
    return ", ".join(f"{name} {chance:.2f}" for chance, name in ranked[:_STAGES_SHOWN] if chance >= _LEAST_SHOWN)


_YEARS_AHEAD = 10


def _next_commands(population: "DemoPopulation", catalogue_file: Path, fit_files: list[str], animal: str) -> list[str]:
    """Commands that run on the demo's files. The population is that of the first of `fit_files`."""
    fit = population.fit
    formula_flags = []
    for name, terms in population.formulas.items():
        formula_flags += ["--formula", f"{name} ~ {terms}"]
    commands = [
        ["show", fit.model.name],
        ["fit", fit.model.name, str(catalogue_file), *formula_flags],
        ["stages", fit_files[0], "--id", animal],
        ["compare", *fit_files],
        ["forecast", fit_files[0], "--to", str(fit.catalogue.years[-1] + _YEARS_AHEAD)],
        ["plot", "abundance", *fit_files, "--out", str(catalogue_file.with_name("abundance.png"))],
    ]
    return [shlex.join(["hmmcr", *words]) for words in commands]
