"""MARK's recovery matrices.

After the statement "recovery matrix group=1;" comes a record for each cohort, with the animals found dead in each
interval from its release on. A last record has the number released in each cohort.
"""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.catalogue_fields import NOT_FOUND_DEAD
from hmmcr.data.layouts.survey_design import check_size, label_occasions
from hmmcr.data.parsing.text_columns import Row, text_array
from hmmcr.data.read_options import ReadOptions
from hmmcr.support.errors import HmmcrError
from hmmcr.support.spelling import keyword

MATRIX_STATEMENT = re.compile(r"(?i)\brecovery\s+matrix(?:\s+group\s*=?\s*(?P<group>[0-9]{1,3}))?\s*(?:;|$)")
COUNT = re.compile(r"[0-9]{1,12}")


class CohortFate(NamedTuple):
    """The animals of one group that were released together and have one fate."""

    group: str
    released: int
    found_dead: int
    animals: int
    line: int


def read_recovery_matrices(records: Iterable[Row], source: str, options: ReadOptions) -> Catalogue:
    """The draft catalogue, with a row for each cohort and fate that holds any animals."""
    if options.visits:
        raise HmmcrError(f"{source}: holds recovery matrices, which have no visits within seasons.")
    matrices = records_by_group(records, source)
    names = options.groups or tuple(matrices)
    if len(names) != len(matrices):
        raise HmmcrError(f"{source}: has {len(matrices)} recovery matrices, but {keyword('groups')} has {len(names)}.")
    _, first_cohort = next(iter(matrices.values()))[0]
    occasions = len(first_cohort)
    fates = []
    for name, matrix in zip(names, matrices.values(), strict=True):
        fates += [fate for fate in cohort_fates(name, matrix, occasions, source) if fate.animals]
    if not fates:
        raise HmmcrError(f"{source}: has no sightings.")

    check_size(source, len(fates), range(occasions))
    events = np.zeros((len(fates), occasions), np.int8)
    events[np.arange(len(fates)), [fate.released for fate in fates]] = 1
    return Catalogue(
        ids=np.arange(1, len(fates) + 1).astype(str),
        years=label_occasions(source, occasions, options),
        events=events,
        codes=("0", "1"),
        counts=np.array([fate.animals for fate in fates]),
        found_dead=np.array([fate.found_dead for fate in fates]),
        covariates={"group": text_array([fate.group for fate in fates])} if len(names) > 1 else {},
        rows=np.array([fate.line for fate in fates]),
        source=source,
    )


def records_by_group(records: Iterable[Row], source: str) -> dict[str, list[Row]]:
    """The records under each statement, in the order of the groups' numbers."""
    matrices: dict[int, list[Row]] = {}
    matrix: list[Row] | None = None
    for line, cells in records:
        if statement := MATRIX_STATEMENT.search(" ".join(cells)):
            group = int(statement["group"] or len(matrices) + 1)
            if group in matrices:
                raise HmmcrError(f"{source}, row {line}: is a second recovery matrix for group {group}.")
            matrix = matrices[group] = []
        elif matrix is None or not all(map(COUNT.fullmatch, cells)):
            raise HmmcrError(
                f"{source}, row {line}: '{' '.join(cells)[:60]}' is not a row of counts in a recovery matrix."
            )
        else:
            matrix.append((line, cells))
    if min(map(len, matrices.values()), default=0) < 2:
        raise HmmcrError(f"{source}: a recovery matrix needs a row for each cohort, and then the numbers released.")
    return {str(group): matrices[group] for group in sorted(matrices)}


def cohort_fates(group: str, matrix: list[Row], occasions: int, source: str) -> list[CohortFate]:
    """Every fate of every cohort in one matrix. Recoveries may go on after the last release."""
    *cohorts, (last_line, last_cells) = matrix
    released = list(map(int, last_cells))
    if len(released) < len(cohorts) or any(released[len(cohorts) :]) or len(cohorts) > occasions:
        raise HmmcrError(
            f"{source}, row {last_line}: has {len(released)} numbers released, for a recovery matrix of "
            f"{len(cohorts)} cohorts and {occasions} occasions. Look for a missing row or semicolon."
        )
    fates = []
    for cohort, (line, cells) in enumerate(cohorts):
        recovered = list(map(int, cells))
        if len(recovered) == occasions and not any(recovered[:cohort]):  # the triangle is filled out with zeros
            recovered = recovered[cohort:]
        if len(recovered) != occasions - cohort:
            raise HmmcrError(
                f"{source}, row {line}: cohort {cohort + 1} has {len(recovered)} counts of recoveries, "
                f"where {occasions - cohort} were expected."
            )
        never_found = released[cohort] - sum(recovered)
        if never_found < 0:
            raise HmmcrError(
                f"{source}, row {line}: cohort {cohort + 1} has {sum(recovered)} recoveries, "
                f"but only {released[cohort]} animals were released."
            )
        for found_dead, animals in zip(itertools.count(cohort), recovered):
            fates.append(CohortFate(group, cohort, found_dead, animals, line))
        fates.append(CohortFate(group, cohort, NOT_FOUND_DEAD, never_found, line))
    return fates
