"""How to make a fit again: the files to save, and the command or the Python to run on them."""

import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from hmmcr.data.writing import table as catalogue_table
from hmmcr.data.yearly_covariates import with_row_for_each_visit
from hmmcr.fitting.fitted_model import Fit
from hmmcr.fitting.settings import HESSIAN
from hmmcr.parameters.frame import differs_by_visit
from hmmcr.report.report_tables import ReportTable
from hmmcr.support.spelling import in_callers_words


class FitRecipe(NamedTuple):
    """In the words of whoever wrote the report: a command if they used the command line, and otherwise Python."""

    files: dict[str, str]
    """The text of each file, by its name."""
    call: str


def recipe_for(fit: Fit, stem: str) -> FitRecipe:
    """The recipe, with files whose names start with `stem`."""
    header, rows = catalogue_table(fit.catalogue)
    inputs = {
        f"{stem}.toml": fit.model.to_toml(),
        f"{stem}.csv": ReportTable(header, [list(row) for row in rows]).csv(),
    }
    files = dict(inputs)
    options = _fit_options(fit)
    if fit.settings.yearly:
        yearly_file = f"{stem}-yearly.csv"
        files[yearly_file] = _yearly_csv(fit.settings.yearly)
        options["yearly"] = yearly_file
    call = in_callers_words(command=_as_command(list(inputs), options), python=_as_python(list(inputs), options))
    return FitRecipe(files, call)


def _fit_options(fit: Fit) -> dict[str, object]:
    """The keywords of `hmmcr.fit` that the model file does not hold. Each has a flag of the same name."""
    settings = fit.settings
    options: dict[str, object] = {"likelihood": str(settings.likelihood), "seed": int(settings.seed)}
    if settings.starts is not None:
        options["starts"] = int(settings.starts)
    if settings.reml:
        options["reml"] = True
    if fit.abundance is not None:
        options["errors"] = settings.errors or HESSIAN
    if settings.profile:
        options["profile"] = [str(name) for name in settings.profile]
    return options


def _yearly_csv(covariates: Mapping[str, Mapping[int, float]]) -> str:
    """A column for each covariate, which is blank in the years that it lacks."""
    years: set[int] = set()
    for by_year in covariates.values():
        years.update(by_year)
    columns: dict[str, list[Any]] = {"year": sorted(years)}
    for name, by_year in covariates.items():
        columns[name] = [by_year.get(year) for year in sorted(years)]
    if any(differs_by_visit(covariates, name) for name in covariates):
        columns = with_row_for_each_visit(columns)
    return ReportTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)]).csv()


def _as_command(inputs: list[str], options: dict[str, object]) -> str:
    words = ["hmmcr", "fit", *inputs]
    for name, value in options.items():
        flag = f"--{name}"
        if value is True:
            words.append(flag)
        elif isinstance(value, list):
            for item in value:
                words += [flag, item]
        else:
            words += [flag, str(value)]
    return shlex.join(words)


def _as_python(inputs: list[str], options: dict[str, object]) -> str:
    arguments = [repr(name) for name in inputs]
    arguments += [f"{name}={value!r}" for name, value in options.items()]
    return f"import hmmcr\nfit = hmmcr.fit({', '.join(arguments)})"
