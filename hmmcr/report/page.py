"""The report: one HTML file that needs no network and no other file."""

import base64
import platform
import shlex
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from hmmcr.analysis import forecasting
from hmmcr.analysis.comparable import Fits
from hmmcr.analysis.comparison import named_fits
from hmmcr.analysis.fit import Fit
from hmmcr.data.writing import table as catalogue_table
from hmmcr.report import animals, canvas, plots, sources, trends
from hmmcr.report.diagram import arrows_of, boxes_of
from hmmcr.report.tables import Table, file_stems, fit_tables, overall_tables, tidy
from hmmcr.support.errors import collecting_warnings, warn
from hmmcr.support.files import FORMULA_STARTS, PathLike, check_writable, write_text
from hmmcr.support.layout import shown
from hmmcr.support.progress import tracked

TEMPLATES = Path(__file__).parent / "templates"
LIBRARIES = ("hmmcr", "numpy", "scipy", "numba")


class Figure(NamedTuple):
    name: str
    caption: str
    drawing: canvas.Drawing


def _figure(name: str, caption: str, plot: Any, *arguments: Any, **keywords: Any) -> Figure:
    return Figure(name, caption, lambda ax: plot(*arguments, **keywords, ax=ax))


def _overlaid(fits: dict[str, Fit]) -> Iterator[Figure]:
    """One figure for each name, with every fit that has it."""
    kinds = (
        ("abundance", plots.abundance, sources.derived_numbers, "Expected numbers: {}, with 95% bands."),
        ("sighting", plots.sighting, trends.sighting_names, "Sighting: {}, with 95% intervals."),
        ("rates", plots.rates, trends.varying_names, "By year: {}, with 95% intervals."),
        ("year_factors", plots.year_factors, trends.factor_names, "Standardised year effects: {}, with 95% intervals."),
        ("ogive", plots.ogive, trends.by_age_names, "By age: {}, with 95% intervals."),
    )
    for kind, plot, names_of, caption in kinds:
        for name in sources.shared(map(names_of, fits.values())):
            about = next(filter(None, (sources.about(fit, name) for fit in fits.values())), "")
            yield _figure(f"{kind}-{name}", caption.format(name + f" ({about})" * bool(about)), plot, fits, name)
    if any(map(trends.probability_names, fits.values())):
        yield _figure("estimates", "The probabilities that are the same in every year.", plots.estimates, fits)


def _own_figures(fit: Fit, tables: dict[str, Table]) -> dict[str, list[Figure]]:
    """By the part of the page that shows them."""
    checks = [_figure("counts", "Animals seen in each year, observed and expected.", plots.counts, fit)]
    if "intervals" in tables and any(observed for _, observed, _ in tables["intervals"].rows):
        captions = {
            plots.mean_intervals: "The mean apparent interval, by the year in which it ends.",
            plots.intervals: "Apparent intervals. A missed sighting joins two true intervals, as the model expects.",
        }
        checks += [_figure(plot.__name__, caption, plot, fit) for plot, caption in captions.items()]
    checks.insert(1, _figure("new", "Animals seen for the first time.", plots.counts, fit, new=True))
    stages = _figure("stages", "Expected numbers by stage, with 95% bands.", plots.abundance, fit)
    return {
        "model": [_figure("life_cycle", f"The life cycle of {fit.model.name}.", plots.life_cycle, fit)],
        "numbers": [stages] * (fit.abundance is not None),
        "checks": checks,
    }


def _recipe(fit: Fit, stem: str) -> tuple[str, dict[str, str]]:
    """The command that makes the fit again, and the files that it reads."""
    settings, (header, rows) = fit.settings, catalogue_table(fit.catalogue)
    files = {f"{stem}.toml": fit.model.to_toml(), f"{stem}.csv": Table(header, list(map(list, rows))).csv()}
    words = ["hmmcr", "fit", *files, "--likelihood", str(settings.likelihood), "--seed", str(settings.seed)]
    words += ["--starts", str(settings.starts)] * (settings.starts is not None) + ["--reml"] * settings.reml
    words += [word for name in settings.profile for word in ("--profile", name)]
    if settings.yearly:
        years = sorted({year for series in settings.yearly.values() for year in series})
        by_year = [[year, *(series.get(year) for series in settings.yearly.values())] for year in years]
        files[f"{stem}-yearly.csv"] = Table(["year", *settings.yearly], by_year).csv()
        words += ["--yearly", f"{stem}-yearly.csv"]
    return shlex.join(words), files


def _section(label: str, stem: str, fit: Fit, forecast_to: int | None) -> dict[str, Any]:
    with collecting_warnings() as messages:
        tables = fit_tables(fit)
        figures, lookup = _own_figures(fit, tables), animals.packed(fit)
        if forecast_to is not None:
            result = forecasting.forecast(fit, forecast_to)
            header, rows, _ = tidy(result, ["estimate", "lower", "upper"])
            final = [row for row in rows if row[2] == forecast_to and "[" not in row[1]]
            tables["forecast"] = Table(header, rows, Table(header, final))
            caption = f"Realised numbers to {forecast_to}: the median and the central 95% of simulated futures."
            figures["numbers"].append(_figure("forecast", caption, plots.forecast, result))
    for message in messages:
        warn(f"{label}: {message}")
    command, files = _recipe(fit, stem)
    facts = {"label": label, "stem": stem, "fit": fit, "warnings": [*fit.warnings, *messages], "lookup": lookup}
    return facts | {"tables": tables, "figures": figures, "command": command, "files": files}


def _draw_life_cycles_once(sections: list[dict[str, Any]]) -> None:
    drawn: dict[str, str] = {}
    for section in sections:
        graph = sources.graph_of(section["fit"])
        section["drawn_under"] = drawn.setdefault(repr((boxes_of(graph), arrows_of(graph))), section["label"])
        if section["drawn_under"] != section["label"]:
            section["figures"]["model"] = []


def _data_uri(content: str | bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content.encode() if isinstance(content, str) else content).decode()}"


def _versions() -> Iterator[str]:
    for library in LIBRARIES:
        try:
            yield f"{library} {version(library)}"
        except PackageNotFoundError:
            yield f"{library} (not installed as a package)"
    yield f"Python {platform.python_version()}"


def _numeric_columns(table: Table) -> list[int]:
    kinds = [{type(value) for value in column} for column in zip(*table.rows, strict=True)]
    return [number for number, kind in enumerate(kinds, 1) if kind & {int, float}]


def write_report(fits: Fit | Fits, path: PathLike, *, title: str | None = None, forecast_to: int | None = None) -> None:
    """Write one self-contained HTML page for a fit, a list of fits, or a mapping from labels to fits."""
    check_writable(path)
    named = named_fits(fits, "report")  # type: ignore[arg-type]
    sections = [_section(label, stem, named[label], forecast_to) for label, stem in file_stems(named).items()]
    _draw_life_cycles_once(sections)
    with collecting_warnings() as notes:
        tables = overall_tables(named)
    for note in notes:
        warn(note)
    figures = list(_overlaid(named))
    every = figures + [figure for section in sections for own in section["figures"].values() for figure in own]
    images = {figure: canvas.svg(figure.drawing) for figure in tracked(every, "Drawing figures", len(every))}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": shown, "data_uri": _data_uri, "numeric_columns": _numeric_columns}
    text = environment.get_template("report.html").render(
        title=title or f"Capture-recapture report: {', '.join(named)}",
        sections=sections,
        tables=tables,
        notes=notes,
        figures=figures,
        images=images,
        versions=", ".join(_versions()),
        formula_starts="".join(FORMULA_STARTS),
    )
    write_text(path, text)
