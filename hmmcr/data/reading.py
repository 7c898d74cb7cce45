"""`read`: any source and layout in, a catalogue out.

A source becomes a table of text. The reader for its layout makes a draft catalogue of that, and `settle` fits the draft
to the years and the survey.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import attrs

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.export_notes import DESIGN_COLUMN, DESIGN_START
from hmmcr.data.history_forms import as_one_season, in_form, several_seasons
from hmmcr.data.labelled_arrays import from_xarray, is_saved_catalogue
from hmmcr.data.layouts.layout_choice import read_table
from hmmcr.data.layouts.mark_inp import is_inp, read_inp
from hmmcr.data.layouts.survey_design import in_asked_form, settle
from hmmcr.data.parsing.account import keeping_account
from hmmcr.data.parsing.column_names import fold
from hmmcr.data.parsing.delimited import read_delimited
from hmmcr.data.parsing.text_columns import CellTable
from hmmcr.data.read_options import ONE_SEASON, VISITS, ReadOptions
from hmmcr.data.table_sources import TextFile, open_source
from hmmcr.data.weighing.sideways import upright
from hmmcr.data.weighing.sums import without_totals

if TYPE_CHECKING:
    import pandas
    import xarray


def read(
    source: "str | os.PathLike[str] | pandas.DataFrame | pandas.Series | xarray.Dataset | xarray.DataArray | Catalogue",
    *,
    years: tuple[int, int] | None = None,
    no_survey: Iterable[int] = (),
    intervals: Iterable[float] | None = None,
    visits: Iterable[int] | None = None,
    histories: str | None = None,
    death: str | int | None = None,
    layout: str | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    codes: Mapping[str, str | int] | Mapping[int, str | int] | None = None,
    prefer: Sequence[str] = (),
    sex_conflicts: str | None = None,
    groups: int | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    occasions: int | None = None,
    date_order: str | None = None,
    season_start: int = 1,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Catalogue:
    r"""Read a catalogue of encounter histories from a file, a pandas DataFrame or an xarray object.

    The layout is worked out from the content: a table with a column `ch` as in RMark, a column for each occasion, a
    row for each sighting, a MARK ``.inp`` file or an E-SURGE headed file. In a history, 0 is not seen, a dot is nobody
    looked, and any other code is a sighting. A negative frequency is so many animals lost on capture. Columns with no
    role become individual covariates. Most files need no options, and a message names the option when one is needed.

    Parameters
    ----------
    source : str, path, pandas.DataFrame, pandas.Series, xarray.Dataset, xarray.DataArray or Catalogue
        The path of a text file or a workbook (``.xlsx``, ``.xls``, ``.ods``), or the data themselves. To a
        `Catalogue`, or the result of its `to_xarray`, only `years`, `no_survey`, `intervals`, `visits` and `histories`
        apply.
    years : (int, int), optional
        The first and last year. They label histories that carry no years, and cut or extend those that do. By default
        the file's own, or else occasions are numbered from 1.
    no_survey : iterable of int, optional
        Years in which nobody looked. Any other year counts as surveyed, even if no animal was seen, unless the file
        has a dot for every animal.
    intervals : iterable of float, optional
        The time from each occasion to the next: one fewer than the occasions. By default all are 1. Where they add up
        to the span of the years, each occasion takes its own calendar year. As in MARK, an interval of 0 joins two
        visits of one season.
    visits : iterable of int, optional
        The number of visits in each season. A history then has a character for each visit, and an occasion is a season.
    histories : {"live", "live_dead", "visits", "one_season"}, optional
        What a history holds. With "live", the default, a character is an occasion. With "live_dead", an occasion is a
        pair: seen alive, then found dead before the next; a table of sightings has a death event. With "visits", a
        table of sightings takes each season's visits from its column `visit`, or else from its dates. With
        "one_season", every character is a visit of season 1.
    death : str, optional
        The event that marks an animal found dead, in a table of sightings. A death dated in a year falls in the
        interval that starts at that year's occasion. With "live_dead", a word such as dead needs no entry.
    layout : {"ch", "wide", "long", "inp"}, optional
        A column of histories, a column for each occasion, a row for each sighting, or MARK's format. Give it only if
        the file is misread.
    columns : mapping, optional
        Your column, by name or by number from 1, for any of the roles "id", "ch", "freq", "removed", "year", "date",
        "month", "visit", "event", "sex" and "mother". The role "occasions" takes a range, "FIRST:LAST". None says that
        no column has the role. Usual names, such as ring for id, need no entry.
    codes : mapping, optional
        The event code for each of yours, such as ``{"with calf": "mother"}``. "*" stands for every other sighting,
        and "NA" for an empty cell.
    prefer : sequence of str, optional
        Event codes, strongest first, for an animal that has rows with different events in one year. Without it, such
        rows are refused.
    sex_conflicts : {"unknown", "commonest"}, optional
        The sex of an animal recorded as both. With "commonest", a tie is unknown. Without it, such an animal stops
        any model that uses sex.
    groups : int or sequence of str, optional
        The columns of counts, one for each of MARK's attribute groups. With no header, give their number or a name
        for each; with a header, give the columns' names. Two or more become the factor `group`.
    covariates : sequence of str, optional
        Names for the columns that follow the counts, in a file with no header. By default cov1, cov2, and so on.
    occasions : int, optional
        The true length of histories whose leading zeros a spreadsheet dropped. The zeros are put back.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates. It is asked for only when it changes an animal's year.
    season_start : int, default 1
        The month in which a year begins. With 7, July 2001 to June 2002 is the year 2001.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that could be read either way.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1. It is needed when several sheets hold data.
    encoding : str, optional
        The encoding of a text file that is not Unicode, such as "cp1250". By default it is guessed, with a warning.

    Returns
    -------
    Catalogue
        The histories, with their years, counts and covariates.

    Raises
    ------
    HmmcrError
        If the source cannot be read, or could be read in two ways. The message names the place and the cause.

    Warns
    -----
    HmmcrWarning
        For each doubtful reading, and for all that is left out: all-zero histories, frequencies of 0, a last row of
        totals, and sightings outside `years` or in a year of `no_survey`.

    Examples
    --------
    A MARK file with two groups and a covariate:

    >>> with open("voles.inp", "w") as file:
    ...     print("1011 4 2 31;", "0110 1 3 28;", "1100 -1 0 35;", sep="\n", file=file)
    >>> voles = hmmcr.read("voles.inp", years=(2001, 2004), groups=["female", "male"], covariates=["mass"])
    >>> voles
    <Catalogue voles.inp: 11 animals, 2001 to 2004>
    >>> voles.summary()["covariates"]
    {'group': 'female, male', 'mass': '28 to 35'}

    A row for each sighting, with a year in which nobody looked:

    >>> import pandas
    >>> sightings = pandas.DataFrame({"id": ["R17", "R17", "R23"], "year": [2001, 2003, 2003]})
    >>> hmmcr.read(sightings, no_survey=[2002]).events.tolist()
    [[1, -1, 1], [0, -1, 1]]
    """
    options = ReadOptions.checked(
        years=years,
        no_survey=no_survey,
        intervals=intervals,
        visits=visits,
        histories=histories,
        death=death,
        layout=layout,
        columns=columns,
        codes=codes,
        prefer=prefer,
        sex_conflicts=sex_conflicts,
        groups=groups,
        covariates=covariates,
        occasions=occasions,
        date_order=date_order,
        season_start=season_start,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
    )
    with keeping_account() as how_read:
        draft, options = read_draft(source, options)
        catalogue = settle(draft, options)
    catalogue = attrs.evolve(catalogue, reading="; ".join(filter(None, [draft.reading, str(how_read)])))
    if options.histories == ONE_SEASON:
        if options.visits and catalogue.occasions > 1:
            raise several_seasons(catalogue.source, catalogue.occasions)
        is_labelled_by_user = catalogue.visits is not None and catalogue.occasions == 1 and options.years
        return catalogue if is_labelled_by_user else as_one_season(catalogue)
    return in_form(catalogue, VISITS) if options.histories == VISITS else catalogue


def read_draft(source: object, options: ReadOptions) -> tuple[Catalogue, ReadOptions]:
    """The histories as the source has them, and the options with what an exported file says of itself."""
    if is_saved_catalogue(source):
        source = from_xarray(source)
    if isinstance(source, Catalogue):
        return in_asked_form(source, options), options
    content = open_source(source, options)
    if isinstance(content, TextFile):
        if is_inp(content.text, content.name, options.layout):
            return read_inp(content.text, content.name, options)
        content = read_delimited(content.text, content.name, options.columns)
    table, options = take_out_design(without_totals(content), options)
    if options.decimal:
        table = attrs.evolve(table, decimal=options.decimal)
    return read_table(upright(table, options), options), options


def take_out_design(table: CellTable, options: ReadOptions) -> tuple[CellTable, ReadOptions]:
    """Move what an exported table says of its own years from the table to the options."""
    for column in table.columns:
        if fold(column.name) != DESIGN_COLUMN:
            continue
        note = max(column.levels)  # every other cell is empty, even if the rows have been sorted
        if note.startswith(DESIGN_START):
            other_columns = table.columns_except([column])
            if other_columns:
                table = attrs.evolve(table, columns=other_columns)
            return table, options.with_design(note)
    return table, options
