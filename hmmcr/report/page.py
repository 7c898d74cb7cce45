"""The report: one HTML file that needs no network and no other file."""

import base64
import platform
import shlex
from collections.abc import Collection, Iterator, Mapping
from importlib.metadata import PackageNotFoundError, version
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import xarray as xr

from hmmcr import plots
from hmmcr.checking import goodness_of_fit
from hmmcr.data.published_series import Published, read_published
from hmmcr.data.writing import table as catalogue_table
from hmmcr.fitting.fit_summaries import main_series
from hmmcr.fitting.fitted_model import Fit
from hmmcr.fitting.settings import HESSIAN
from hmmcr.forecasting import future_numbers
from hmmcr.plots import animal_stages, canvas, labelled_fits, trends
from hmmcr.plots.diagram import arrows_of, boxes_of
from hmmcr.report import opening
from hmmcr.report.report_tables import ReportTable, file_stems, fit_tables, overall_tables, tidy
from hmmcr.support.errors import HmmcrError, collecting_warnings, unknown, warn
from hmmcr.support.files import FORMULA_STARTS, PathLike, check_writable, write_text
from hmmcr.support.progress import tracked
from hmmcr.support.text_tables import shown

TEMPLATES = Path(__file__).parent / "templates"
LIBRARIES = ("hmmcr", "numpy", "scipy", "numba")


class Figure(NamedTuple):
    name: str
    caption: str
    drawing: canvas.Drawing


def _figure(name: str, caption: str, plot: Any, *arguments: Any, **keywords: Any) -> Figure:
    return Figure(name, caption, lambda ax: plot(*arguments, **keywords, ax=ax))


def _headline(results: dict[str, Any], published: Published | None) -> Figure | None:
    """The largest number of animals, among those that most of the results have."""
    counted = {label: each for label, each in results.items() if each.abundance is not None}
    if not counted:
        if published is not None:
            raise HmmcrError("published: there are no numbers of animals to set it beside.")
        return None
    name = labelled_fits.shared(main_series(each.model, each.realised) for each in counted.values())[0]
    about = next(filter(None, (labelled_fits.about(each, name) for each in counted.values())), name)
    caption = f"The number alive in each year ({about}), with its 95% band."
    return _figure(f"abundance-{name}", caption, plots.abundance, counted, name, published=published)


def _overlaid(fits: dict[str, Any]) -> Iterator[Figure]:
    """One figure for each name, with every fit that has it."""
    kinds = (
        ("abundance", plots.abundance, labelled_fits.derived_numbers, "The animals alive: {}, with 95% bands."),
        ("rates", plots.rates, trends.varying_names, "By year: {}, with 95% intervals."),
        ("sighting", plots.sighting, trends.sighting_names, "Sighting: {}, with 95% intervals."),
        ("year_factors", plots.year_factors, trends.factor_names, "Standardised year effects: {}, with 95% intervals."),
        ("ogive", plots.ogive, trends.by_age_names, "By age: {}, with 95% intervals."),
    )
    for kind, plot, names_of, caption in kinds:
        for name in labelled_fits.shared(map(names_of, fits.values())):
            about = next(filter(None, (labelled_fits.about(fit, name) for fit in fits.values())), "")
            yield _figure(f"{kind}-{name}", caption.format(name + f" ({about})" * bool(about)), plot, fits, name)
    if any(map(trends.probability_names, fits.values())):
        yield _figure("estimates", "The probabilities that are the same in every year.", plots.estimates, fits)


def _own_figures(result: Any, tables: dict[str, ReportTable]) -> dict[str, list[Figure]]:
    """By the part of the page that shows them."""
    fit = labelled_fits.fit_of(result)
    checks = [_figure("counts", "Animals seen in each year, observed and expected.", plots.counts, fit)]
    if "intervals" in tables and any(observed for _, observed, _ in tables["intervals"].rows):
        captions = {
            plots.mean_intervals: "The mean apparent interval, by the year in which it ends.",
            plots.intervals: "Apparent intervals. A missed sighting joins two true intervals, as the model expects.",
        }
        checks += [_figure(plot.__name__, caption, plot, fit) for plot, caption in captions.items()]
    checks.insert(1, _figure("new", "Animals seen for the first time.", plots.counts, fit, new=True))
    numbers = []
    if result.abundance is not None:
        caption = "Animals born or arriving in each year, and those that die or leave for good before the next."
        numbers.append(_figure("turnover", caption, plots.turnover, result))
        if len(fit.model.stages) > 1:
            numbers.append(_figure("stages", "The animals alive by stage, with 95% bands.", plots.abundance, result))
    return {
        "model": [_figure("life_cycle", f"The life cycle of {fit.model.name}.", plots.life_cycle, fit)],
        "numbers": numbers,
        "checks": checks,
    }


def _recipe(fit: Fit, stem: str) -> tuple[str, dict[str, str]]:
    """The command that makes the fit again, and the files that it reads."""
    settings, (header, rows) = fit.settings, catalogue_table(fit.catalogue)
    files = {f"{stem}.toml": fit.model.to_toml(), f"{stem}.csv": ReportTable(header, list(map(list, rows))).csv()}
    words = ["hmmcr", "fit", *files, "--likelihood", str(settings.likelihood), "--seed", str(settings.seed)]
    words += ["--starts", str(settings.starts)] * (settings.starts is not None) + ["--reml"] * settings.reml
    if fit.abundance is not None:
        words += ["--errors", settings.errors or HESSIAN]
    words += [word for name in settings.profile for word in ("--profile", name)]
    if settings.yearly:
        years = sorted({year for series in settings.yearly.values() for year in series})
        by_year = [[year, *(series.get(year) for series in settings.yearly.values())] for year in years]
        files[f"{stem}-yearly.csv"] = ReportTable(["year", *settings.yearly], by_year).csv()
        words += ["--yearly", f"{stem}-yearly.csv"]
    return shlex.join(words), files


def _for_label(given: Any, label: str, labels: Collection[str], what: str) -> Any:
    """From a result for the only fit, or from a mapping by label."""
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        for key in given.keys() - set(labels):
            raise unknown(what, "fit", key, labels)
        return given.get(label)
    if given is not None and len(labels) > 1 and not isinstance(given, int):
        raise HmmcrError(f"{what}: with several fits, give a mapping from their labels.")
    return given


def _forecast_parts(forecast: Any, result: Any) -> tuple[ReportTable, Figure]:
    if not isinstance(forecast, xr.Dataset) or forecast.attrs.get("model") != result.model.name:
        raise HmmcrError(f"forecast: give what hmmcr.forecast gave for this fit of {result.model.name}.")
    header, rows = tidy(forecast, ["estimate", "lower", "upper"])[:2]
    last = forecast["year"].values[-1]
    final = ReportTable(header, [row for row in rows if row[2] == last and "[" not in row[1]], of_animals=True)
    caption = f"The animals alive to {last}: the median and the central 95% of simulated futures."
    name = main_series(result.model, result.realised)[0]
    return ReportTable(header, rows, final, True), _figure("forecast", caption, plots.forecast, forecast, name)


def _section(label: str, stem: str, result: Any, forecast: Any, check: Any) -> dict[str, Any]:
    """`forecast` may be a year, and `check` a number of replicates; they are then made here."""
    fit = labelled_fits.fit_of(result)
    posterior = None if result is fit else result.posterior
    with collecting_warnings() as messages:
        tables = fit_tables(result)
        figures, lookup = _own_figures(result, tables), animal_stages.packed(fit)
        if isinstance(forecast, Integral):
            forecast = future_numbers.forecast(posterior or fit, int(forecast))
        if forecast is not None:
            tables["forecast"], figure = _forecast_parts(forecast, result)
            figures["numbers"].append(figure)
            messages += [each for each in forecast.attrs["warnings"].splitlines() if each not in messages]
        if check is not None:
            check = check if isinstance(check, goodness_of_fit.Check) else goodness_of_fit.check(fit, check)
            tables["test"] = tidy(check.test.drop_dims("replicate"))
    for message in messages:
        warn(f"{label}: {message}")

    own = fit.warnings
    if posterior is not None:
        own = [*posterior.warnings, *(f"Of the fit that the sampler started from: {each}" for each in fit.warnings)]
    command, files = _recipe(fit, stem)
    return {
        "label": label,
        "stem": stem,
        "fit": fit,
        "posterior": posterior,
        "sentences": opening.sentences(result, forecast),
        "warnings": [*opening.doubts(result, check), *own, *messages],
        "check": check,
        "lookup": lookup,
        "tables": tables,
        "figures": figures,
        "command": command,
        "files": files,
    }


def _draw_life_cycles_once(sections: list[dict[str, Any]]) -> None:
    drawn: dict[str, str] = {}
    for section in sections:
        graph = labelled_fits.graph_of(section["fit"])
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


def _numeric_columns(table: ReportTable) -> list[int]:
    kinds = [{type(value) for value in column} for column in zip(*table.rows, strict=True)]
    return [number for number, kind in enumerate(kinds, 1) if kind & {int, float}]


def write_report(
    fits: labelled_fits.Fits,
    path: PathLike,
    *,
    title: str | None = None,
    forecast_to: int | None = None,
    forecast: Any = None,
    check: Any = None,
    published: Any = None,
) -> None:
    """Write one self-contained HTML page for a fit or a posterior, a list of them, or a mapping from labels to them.

    `forecast` and `check` take what `hmmcr.forecast` and `hmmcr.check` gave, by label if there are several fits.
    `forecast_to`, or a number of replicates as `check`, makes them here. `published` is a table of earlier estimates.
    """
    check_writable(path)
    if forecast is not None and forecast_to is not None:
        raise HmmcrError("report: give a forecast or forecast_to, and not both.")
    named = labelled_fits.labelled(fits, "report")
    headline = _headline(named, None if published is None else read_published(published))
    sections = []
    for label, stem in file_stems(named).items():
        own_forecast = forecast_to if forecast is None else _for_label(forecast, label, named, "forecast")
        sections.append(_section(label, stem, named[label], own_forecast, _for_label(check, label, named, "check")))
    _draw_life_cycles_once(sections)
    with collecting_warnings() as notes:
        tables = overall_tables(named)
    for note in notes:
        warn(note)
    figures = [each for each in _overlaid(named) if headline is None or each.name != headline.name]
    if headline is None and figures:
        headline = figures.pop(0)
    opening_figures = [] if headline is None else [headline]
    every = (
        opening_figures
        + figures
        + [figure for section in sections for own in section["figures"].values() for figure in own]
    )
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
        headline=opening_figures,
        figures=figures,
        images=images,
        versions=", ".join(_versions()),
        formula_starts="".join(FORMULA_STARTS),
    )
    write_text(path, text)
