"""Catalogues as tables and as MARK files, which read back as they were."""

import json
import string
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN, SIGHTED, Catalogue
from hmmcr.data.layouts.mark_inp import LEGEND
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.data.read_options import DESIGN_COLUMN
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.support.files import PathLike, write_csv, write_text

MOST_GROUPS = 100
Columns = dict[str, list[Any]]


def save(catalogue: Catalogue, path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".inp":
        write_text(path, "".join(inp_lines(catalogue)))
    elif suffix == ".csv":
        write_csv(path, *table(catalogue))
    else:
        raise HmmcrError(f"{path}: a catalogue is saved as .csv or .inp.")
    if catalogue.factors:
        warn(f"{path}: it cannot mark {listed(catalogue.factors)} as categories. In a formula, write C(NAME).")
    for name, message in catalogue.conflicts.items():
        warn(f"{path}: {name} is saved without what could not be settled. {message}")


def table(catalogue: Catalogue, layout: str | None = None) -> tuple[list[str], Iterable[tuple[Any, ...]]]:
    """The header and rows of a "ch" or a "long" table. By default "ch", if every code is one character."""
    if layout not in (None, "ch", "long"):
        raise unknown("table", "layout", layout, ("ch", "long"))
    short = all(len(code) == 1 and code not in "',+-=\"" for code in catalogue.codes)
    if layout == "ch" and not short:
        raise HmmcrError(f"A ch table cannot hold the event codes {listed(catalogue.codes[1:])}. Use the long layout.")
    long = layout == "long" or not short
    if long:
        columns, plain = long_columns(catalogue)
    else:
        columns, plain = ch_columns(catalogue), catalogue.years[0] == 1
    if not plain or (catalogue.intervals != 1).any():
        columns[DESIGN_COLUMN] = [design(catalogue, with_survey=long)] + [""] * (len(columns["id"]) - 1)
    return list(columns), zip(*columns.values(), strict=True)


def design(catalogue: Catalogue, with_survey: bool) -> str:
    """The years, survey and intervals, in the words that `Options.with_design` reads."""
    parts = [f"years {catalogue.years[0]} to {catalogue.years[-1]}"]
    if with_survey and not catalogue.surveyed.all():
        parts.append("no survey " + " ".join(map(str, catalogue.years[~catalogue.surveyed].tolist())))
    if (catalogue.intervals != 1).any():
        parts.append("intervals " + " ".join(map(str, catalogue.intervals.tolist())))
    return ", ".join(parts)


def histories(catalogue: Catalogue, codes: Iterable[str]) -> list[str]:
    symbols = np.array([*codes, "."])[catalogue.events]
    return np.ascontiguousarray(symbols).view(f"U{catalogue.occasions}").ravel().tolist()


def frequencies(catalogue: Catalogue) -> NDArray[np.int64]:
    return np.where(catalogue.removed, -catalogue.counts, catalogue.counts)


def by_year(catalogue: Catalogue) -> dict[str, NDArray[Any]]:
    """The covariates, with a column for each year of those that change."""
    columns: dict[str, NDArray[Any]] = {}
    for name, values in catalogue.covariates.items():
        years = catalogue.years.tolist()
        columns |= {name: values} if values.ndim == 1 else {f"{name}_{y}": values[:, at] for at, y in enumerate(years)}
    return columns


def add_covariates(columns: Columns, covariates: dict[str, NDArray[Any]]) -> None:
    for name, values in covariates.items():
        columns[f"{name}_covariate" if name in ("id", "ch", "freq", *columns) else name] = values.tolist()


def ch_columns(catalogue: Catalogue) -> Columns:
    columns = {"id": catalogue.ids.tolist(), "ch": histories(catalogue, catalogue.codes)}
    if (frequencies(catalogue) != 1).any():
        columns["freq"] = frequencies(catalogue).tolist()
    add_covariates(columns, by_year(catalogue))
    if catalogue.mothers is not None:
        columns["mother"] = catalogue.mothers.tolist()
    return columns


def long_columns(catalogue: Catalogue) -> tuple[Columns, bool]:
    """The columns, and whether they alone give the years and the survey."""
    written = (catalogue.events > NOT_SEEN) | ((catalogue.events == NOT_LOOKED_FOR) & catalogue.surveyed)
    for values in catalogue.covariates.values():
        if values.ndim == 2:
            written |= is_given(values)
    animal, occasion = np.nonzero(written)
    codes = np.array([*catalogue.codes, "."], object)
    if catalogue.events[written].all():  # beside a 0, a blank would mean that nobody looked
        codes[codes == SIGHTED] = ""
    covariates = {
        name: values[animal] if values.ndim == 1 else values[animal, occasion]
        for name, values in catalogue.covariates.items()
    }
    nothing = np.full(len(animal), "")
    columns = {
        "id": catalogue.ids[animal].tolist(),
        "year": catalogue.years[occasion].tolist(),
        "event": codes[catalogue.events[animal, occasion]].tolist(),
        "sex": covariates.pop("sex", nothing).tolist(),
        "mother": (nothing if catalogue.mothers is None else catalogue.mothers[animal]).tolist(),
    }
    if (frequencies(catalogue) != 1).any():
        columns["freq"] = frequencies(catalogue)[animal].tolist()
    add_covariates(columns, covariates)
    return columns, bool(catalogue.surveyed.all() and written[:, 0].any() and written[:, -1].any())


def inp_symbols(codes: tuple[str, ...]) -> list[str]:
    """MARK allows one letter or digit for each code."""
    legal = string.digits + string.ascii_uppercase
    spare = [symbol for symbol in legal if symbol not in codes]
    if len(codes) > len(legal):
        raise HmmcrError(f"An .inp file cannot hold {len(codes) - 1} event codes. Save the catalogue as .csv.")
    return [code if len(code) == 1 and code in legal else spare.pop(0) for code in codes]


def inp_lines(catalogue: Catalogue) -> Iterator[str]:
    """Text covariates become MARK's groups, and numbers its covariates."""
    numbers = {name: values for name, values in by_year(catalogue).items() if values.dtype.kind == "f"}
    groups: list[dict[str, str]] = [{}]
    member = np.zeros(len(catalogue.ids), np.int64)
    lost = ["mother"] if catalogue.mothers is not None and is_given(catalogue.mothers).any() else []
    for name, values in catalogue.covariates.items():
        if values.dtype.kind != "f":
            levels, level = np.unique(values.ravel(), return_inverse=True)
            pairs, paired = np.unique(member * len(levels) + level[: len(member)], return_inverse=True)
            if values.ndim == 2 or len(pairs) > MOST_GROUPS:
                lost.append(name)
                continue
            groups = [groups[pair // len(levels)] | {name: str(levels[pair % len(levels)])} for pair in pairs.tolist()]
            member = paired
    if lost:
        warn(f"An .inp file has no place for {listed(lost)}. Save the catalogue as .csv to keep everything.")
    if gaps := [name for name, values in numbers.items() if np.isnan(values).any()]:
        warn(f"Missing values of {listed(gaps)} are written as '.', which MARK does not accept in a covariate.")
    symbols = inp_symbols(catalogue.codes)
    renamed = {symbol: code for symbol, code in zip(symbols, catalogue.codes, strict=True) if symbol != code}
    legend = json.dumps({"groups": groups, "covariates": list(numbers), "codes": renamed}).replace("/", r"\/")
    yield f"/* {design(catalogue, with_survey=False)} */\n/* {LEGEND}{legend} */\n"
    cells = [["." if np.isnan(value) else str(value) for value in values.tolist()] for values in numbers.values()]
    rows = zip(
        catalogue.ids.tolist(), histories(catalogue, symbols), member, frequencies(catalogue), *cells, strict=True
    )
    for name, history, group, count, *measured in rows:
        counts = "0 " * group + str(count) + " 0" * (len(groups) - group - 1)
        comment = " ".join(name.replace("*/", "* /").split())
        yield f"/* {comment} */ {' '.join([history, counts, *measured])};\n"
