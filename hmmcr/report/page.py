"""The report: one HTML file that needs no network and no other file."""

import base64
import platform
from collections.abc import Collection, Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from hmmcr.checking.goodness_of_fit import Check
from hmmcr.data.published_series import read_published
from hmmcr.plots import figure_files
from hmmcr.plots.animal_numbers import PublishedLike
from hmmcr.plots.labelled_fits import Fits, FitsByLabel, labelled
from hmmcr.report.fit_sections import FitSection, drop_repeated_life_cycles, section_for
from hmmcr.report.report_figures import ReportFigure, headline_figure, overlaid_figures
from hmmcr.report.report_tables import ReportTable, file_stems, overall_tables
from hmmcr.support.errors import HmmcrError, collecting_warnings, unknown, warn
from hmmcr.support.files import FORMULA_STARTS, PathLike, check_writable, write_text
from hmmcr.support.progress import tracked
from hmmcr.support.spelling import in_callers_words
from hmmcr.support.text_tables import shown


def write_report(
    fits: Fits,
    path: PathLike,
    *,
    title: str | None = None,
    forecast_to: int | None = None,
    forecast: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    check: Check | int | Mapping[str, Check | int] | None = None,
    published: "PublishedLike | None" = None,
) -> None:
    """Write a report on one or several fits, as one HTML page that needs no network and no other file.

    The page opens with plain sentences on how many animals there are, the trend and adult survival, and with all that
    should lower trust in them. Figures, tables, checks, a look-up of each animal's stages, and the files and code that
    make each fit again follow. Each table can be saved from the page as CSV, and each figure as SVG or PNG.

    The page holds the whole catalogue, covariates included. Share it only with people who may have the data.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are overlaid and compared.
        Those in a list are labelled by their catalogues, or else by their models. For a posterior, the comparison, the
        checks and the look-up are those of the fit that it started from.
    path : str or path
        The file to write, such as ``"report.html"``. Its folder must exist.
    title : str, optional
        The page's title. By default it lists the labels.
    forecast_to : int, optional
        Add each fit's baseline forecast to this year. Every fit must be by the population likelihood.
    forecast : xarray.Dataset or dict, optional
        In place of `forecast_to`, what `hmmcr.forecast` gave, with any scenarios. With several fits, give a mapping
        from their labels; a fit that it leaves out has no forecast.
    check : Check, int or dict, optional
        Add the test of fit: what `hmmcr.check` gave, or the number of catalogues to simulate for it here, such as 200.
        With several fits, give one number for all, or a mapping from their labels.
    published : path, DataFrame or dict, optional
        Earlier estimates of the number of animals, to draw on the first figure: a table with the columns ``year``,
        ``estimate`` and, if there are limits, ``lower`` and ``upper``.

    Examples
    --------
    >>> from pathlib import Path
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> hmmcr.write_report(hmmcr.fit("cjs", catalogue), "report.html", title="A simulated study")
    >>> "<title>A simulated study</title>" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    check_writable(path)
    if forecast is not None and forecast_to is not None:
        raise HmmcrError("report: give a forecast or forecast_to, and not both.")
    by_label = labelled(fits, "report")
    headline = headline_figure(by_label, None if published is None else read_published(published))

    sections = []
    for label, stem in file_stems(by_label).items():
        its_forecast = forecast_to if forecast is None else _for_label(forecast, label, by_label, "forecast")
        its_check = _for_label(check, label, by_label, "check")
        sections.append(section_for(by_label[label], label=label, stem=stem, forecast=its_forecast, check=its_check))
    drop_repeated_life_cycles(sections)

    title = title or f"Capture-recapture report: {', '.join(by_label)}"
    write_text(path, _page(title, by_label, sections, headline))


def _for_label(given: Any, label: str, labels: Collection[str], what: str) -> Any:
    """One fit's part of an argument, which is a mapping by label, a number for all, or a result for the only fit."""
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):  # a Dataset is a mapping too
        for key in given:
            if key not in labels:
                raise unknown(what, "fit", key, labels)
        return given.get(label)
    is_result = given is not None and not isinstance(given, int)
    if is_result and len(labels) > 1:
        raise HmmcrError(f"{what}: with several fits, give a mapping from their labels.")
    return given


def _page(title: str, fits: FitsByLabel, sections: list[FitSection], headline: ReportFigure | None) -> str:
    """Add what is of all the fits together, draw every figure, and fill the template."""
    with collecting_warnings() as notes:
        tables = overall_tables(fits)
    for note in notes:
        warn(note)

    overlaid = overlaid_figures(fits)
    if headline is not None:
        overlaid = [headline, *(figure for figure in overlaid if figure.name != headline.name)]
    every_figure = list(overlaid)
    for section in sections:
        every_figure += section.figures
    images = {}
    for figure in tracked(every_figure, "Drawing figures", len(every_figure)):
        images[figure] = figure_files.svg(figure.drawing)

    return _template().render(
        title=title,
        sections=sections,
        tables=tables,
        notes=notes,
        headline=overlaid[:1],  # with no numbers of animals, the first of the other figures opens the page
        figures=overlaid[1:],
        images=images,
        versions=_versions(),
        formula_starts="".join(FORMULA_STARTS),
        stages_call=in_callers_words(command="hmmcr stages FIT --id ID", python="fit.stages(id)"),
        recipe_kind=in_callers_words(command="command", python="Python code"),
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,  # ids, labels and titles are anyone's text
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": shown, "data_uri": _data_uri, "numeric_columns": _numeric_columns}
    return environment.get_template("report.html")


def _data_uri(content: str | bytes, media_type: str) -> str:
    """A link that holds its own file."""
    if isinstance(content, str):
        content = content.encode()
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _numeric_columns(table: ReportTable) -> list[int]:
    """The columns to align right, counted from 1 as CSS counts them."""
    numeric = []
    for number, column in enumerate(zip(*table.rows, strict=True), start=1):
        if any(type(value) in (int, float) for value in column):  # `isinstance` would take yes and no for numbers
            numeric.append(number)
    return numeric


def _versions() -> str:
    """The versions of what the numbers depend on."""
    versions = []
    for library in ("hmmcr", "numpy", "scipy", "numba"):
        try:
            versions.append(f"{library} {version(library)}")
        except PackageNotFoundError:
            versions.append(f"{library} (not installed as a package)")
    versions.append(f"Python {platform.python_version()}")
    return ", ".join(versions)
