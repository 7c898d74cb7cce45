"""Working out a table's layout from the options and the names of its columns."""

from collections.abc import Iterable

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.layouts.esurge_table import is_esurge, read_esurge
from hmmcr.data.layouts.history_table import history_roles, read_histories
from hmmcr.data.layouts.occasion_columns import chosen_occasions, find_occasions
from hmmcr.data.layouts.sightings.long_table import read_sightings
from hmmcr.data.layouts.sightings.sighting_visits import visit_column
from hmmcr.data.layouts.unheaded import read_unheaded
from hmmcr.data.option_wording import column_advice, occasions_advice
from hmmcr.data.parsing.cell_values import has_digit
from hmmcr.data.parsing.column_names import column_named, fold, role_of, year_label
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import ReadOptions
from hmmcr.data.weighing.sighting_columns import ENOUGH_ROWS, could_be_ids
from hmmcr.support.errors import HmmcrError
from hmmcr.support.spelling import keyword


def read_table(table: CellTable, options: ReadOptions) -> Catalogue:
    """The draft catalogue in a table of any layout."""
    has_chosen_time = options.columns.get("year") or options.columns.get("date") or options.columns.get("visit")
    if options.layout == "long" or (not options.layout and has_chosen_time):
        return read_sightings(table, options)
    if not table.has_header:
        return read_unheaded(table, options)
    if options.covariates:
        raise HmmcrError(
            f"{table.source}: has a header; {keyword('covariates')} names the columns of a file with none."
        )
    if is_esurge(table):
        return read_esurge(table, options)
    return read_by_names(table, options)


def read_by_names(table: CellTable, options: ReadOptions) -> Catalogue:
    """A table with an ordinary header.

    A column named year does not make it long, since a table of histories may give the year of marking. So unless it is
    plainly long, histories are looked for first.
    """
    present = roles_present(table, options)
    has_times = bool(present & {"year", "date"}) or (options.reads_visits and visit_column(table) is not None)
    may_be_long = not options.layout and has_times and not present & {"ch", "occasions"}
    if may_be_long and is_plainly_long(table, options):
        return read_sightings(table, options)

    groups = [(name, column_named(table, name)) for name in options.groups or ()]
    roles = history_roles(table, options)
    if options.columns.get("occasions"):
        return read_histories(table, options, roles, occasions=chosen_occasions(table, options), groups=groups)
    if "ch" in roles and options.layout != "wide":
        return read_histories(table, options, roles, groups=groups)

    if options.layout != "ch":
        count_columns = [column for _, column in groups]
        candidates = possible_occasions(table, options, taken=[*roles.values(), *count_columns])
        if may_be_long and ("event" in present or "id" not in roles or has_recurring_names(table)):
            # Columns of 0 and 1 are then more likely to describe the sighting, unless they are numbered.
            candidates = [column for column in candidates if has_digit(column.name)]
        if occasions := find_occasions(table, candidates):
            return read_histories(table, options, roles, occasions=occasions, groups=groups)
    if may_be_long:
        return read_sightings(table, options)
    raise HmmcrError(
        f"{table.source}: found no histories among the columns {table.listed_names()}. Name them with "
        f"{column_advice(ch='NAME')}, with {column_advice(id='NAME', year='NAME')}, or with {occasions_advice()}."
    )


def roles_present(table: CellTable, options: ReadOptions) -> set[str]:
    """The roles that some column has, by the user's choice or by its name."""
    present = {role for role, name in options.columns.items() if name}
    for column in table.columns:
        role = role_of(column.name, options.columns)
        if role and role not in options.columns:
            present.add(role)
    return present


def is_plainly_long(table: CellTable, options: ReadOptions) -> bool:
    """Whether ids repeat or a column is named event, and no series of columns is named for years."""
    year_columns = [column for column in table.columns if year_label(column.name)]
    if len(year_columns) > 1:
        return False
    id_columns = [column for column in table.columns if role_of(column.name, options.columns) == "id"]
    ids_repeat = any(len(column.levels) < len(table) for column in id_columns)
    return ids_repeat or any(fold(column.name) == "event" for column in table.columns)


def has_recurring_names(table: CellTable) -> bool:
    """Whether a column that no name announces could be the ids of a table of sightings."""
    times = next((column for column in table.columns if role_of(column.name) in ("year", "date")), None)
    if times is None:
        return False
    others = table.columns_except([times])
    return any(len(column.levels) >= ENOUGH_ROWS for column in could_be_ids(table, others, times.index.astype(int)))


def possible_occasions(table: CellTable, options: ReadOptions, taken: Iterable[Column]) -> list[Column]:
    """The columns that have no other use."""
    free = table.columns_except(taken)
    return [column for column in free if role_of(column.name, options.columns) not in ("year", "month")]
