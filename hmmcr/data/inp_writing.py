"""A catalogue as a MARK .inp file. Text covariates become MARK's groups, and numbers its individual covariates."""

import json
import string
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue_fields import CatalogueFields
from hmmcr.data.export_columns import flat_covariates, history_texts, signed_frequencies
from hmmcr.data.export_notes import LEGEND_START, design_note
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.support.errors import HmmcrError, listed, warn

# Every record has a count for every group, so a factor with a level for each animal would swell the file.
MOST_GROUPS = 100
MARK_SYMBOLS = string.digits + string.ascii_uppercase


class AttributeGroups(NamedTuple):
    """MARK's groups: the combinations of the factors' levels that occur."""

    levels: list[dict[str, str]]
    """For each group, its level of each factor."""
    group_of_row: NDArray[np.int64]
    left_out: list[str]
    """The factors that change with time, or would make too many groups."""


def inp_text(catalogue: CatalogueFields) -> str:
    """Two comments that let the file read back as it was, then a record for each row."""
    numbers = {name: values for name, values in flat_covariates(catalogue).items() if values.dtype.kind == "f"}
    groups = attribute_groups(catalogue)
    warn_of_losses(catalogue, groups, numbers)
    symbols = mark_symbols(catalogue.codes)
    renamed = {symbol: code for symbol, code in zip(symbols, catalogue.codes, strict=True) if symbol != code}
    legend = json.dumps({"groups": groups.levels, "covariates": list(numbers), "codes": renamed})
    legend = legend.replace("/", r"\/")  # the same JSON, but no name can end the comment
    comments = f"/* {design_note(catalogue, with_survey=False)} */\n/* {LEGEND_START}{legend} */\n"
    return comments + "".join(record_lines(catalogue, symbols, groups, numbers))


def attribute_groups(catalogue: CatalogueFields) -> AttributeGroups:
    """Start from one group, and split the groups by each text covariate in turn."""
    groups: list[dict[str, str]] = [{}]
    group_of_row = np.zeros(len(catalogue.ids), np.int64)
    left_out = []
    for name, values in catalogue.covariates.items():
        if values.dtype.kind == "f":
            continue
        if values.ndim == 2:
            left_out.append(name)
            continue
        levels, level_of_row = np.unique(values, return_inverse=True)
        pairs, pair_of_row = np.unique(group_of_row * len(levels) + level_of_row, return_inverse=True)
        if len(pairs) > MOST_GROUPS:
            left_out.append(name)
            continue
        split_groups = []
        for pair in pairs.tolist():
            group, level = divmod(pair, len(levels))
            split_groups.append(groups[group] | {name: str(levels[level])})
        groups = split_groups
        group_of_row = pair_of_row
    return AttributeGroups(levels=groups, group_of_row=group_of_row, left_out=left_out)


def warn_of_losses(
    catalogue: CatalogueFields, groups: AttributeGroups, numbers: dict[str, NDArray[np.float64]]
) -> None:
    """Name what the file leaves out, and what MARK will not accept in it."""
    left_out = groups.left_out
    if catalogue.mothers is not None and is_given(catalogue.mothers).any():
        left_out = ["mother", *left_out]
    if left_out:
        warn(f"An .inp file has no place for {listed(left_out)}. Save the catalogue as .csv to keep everything.")
    incomplete = [name for name, values in numbers.items() if np.isnan(values).any()]
    if incomplete:
        warn(f"Missing values of {listed(incomplete)} are written as '.', which MARK does not accept in a covariate.")


def mark_symbols(codes: Sequence[str]) -> list[str]:
    """One letter or digit for each code, as MARK needs: the code itself, or else the first that is spare."""
    if len(codes) > len(MARK_SYMBOLS):
        raise HmmcrError(f"An .inp file cannot hold {len(codes) - 1} event codes. Save the catalogue as .csv.")
    spare = [symbol for symbol in MARK_SYMBOLS if symbol not in codes]
    symbols = []
    for code in codes:
        is_legal = len(code) == 1 and code in MARK_SYMBOLS
        symbols.append(code if is_legal else spare.pop(0))
    return symbols


def record_lines(
    catalogue: CatalogueFields, symbols: list[str], groups: AttributeGroups, numbers: dict[str, NDArray[np.float64]]
) -> Iterator[str]:
    """For each row: its id as a comment, its history, a count for each group, and its covariates."""
    covariate_cells = []
    for values in numbers.values():
        covariate_cells.append(["." if np.isnan(value) else str(value) for value in values.tolist()])
    rows = zip(
        catalogue.ids.tolist(),
        history_texts(catalogue, symbols),
        groups.group_of_row,
        signed_frequencies(catalogue),
        *covariate_cells,
        strict=True,
    )
    for animal, history, group, frequency, *covariates in rows:
        counts = ["0"] * len(groups.levels)
        counts[group] = str(frequency)
        comment = " ".join(animal.replace("*/", "* /").split())
        yield f"/* {comment} */ {' '.join([history, *counts, *covariates])};\n"
