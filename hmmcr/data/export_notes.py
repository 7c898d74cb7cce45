"""The notes in which an exported file says what its histories cannot, so that it reads back with no options.

The design, such as "years 2001 to 2004, no survey 2002, intervals 1.0 1.0 0.5", goes in a column of a table or in a
comment of a MARK file. The legend is a second comment, in JSON, that names a MARK file's groups, covariates and codes.
"""

import re

from hmmcr.data.catalogue_fields import CatalogueFields

DESIGN_COLUMN = "study_design"
DESIGN_START = "years "
DESIGN = re.compile(
    r"years (?P<first>-?\d+) to (?P<last>-?\d+)"
    r"(?:, no survey(?P<no_survey>(?: -?\d+)+))?"
    r"(?:, intervals(?P<intervals>(?: [\d.e+-]+)+))?"
    r"(?:, visits(?P<visits>(?: \d+)+))?"
    r"(?P<deaths>, with deaths)?"
)
LEGEND_START = "hmmcr legend "


def design_note(catalogue: CatalogueFields, *, with_survey: bool) -> str:
    """The years, survey, intervals, visits and deaths, in the words that `DESIGN` matches."""
    parts = [f"years {catalogue.years[0]} to {catalogue.years[-1]}"]
    if with_survey and not catalogue.surveyed.all():
        skipped_years = catalogue.years[~catalogue.surveyed].tolist()
        parts.append("no survey " + " ".join(map(str, skipped_years)))
    if (catalogue.intervals != 1).any():
        parts.append("intervals " + " ".join(map(str, catalogue.intervals.tolist())))
    if catalogue.visits is not None:
        parts.append("visits " + " ".join(map(str, catalogue.visits.tolist())))
    if catalogue.found_dead is not None:
        parts.append("with deaths")
    return ", ".join(parts)
