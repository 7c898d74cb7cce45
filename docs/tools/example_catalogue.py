"""Simulate the spreadsheet of the first tutorial: `python -m docs.tools.example_catalogue`.

The dolphins are invented. The file is kept in the repository so that the tutorial's numbers stay as they are.
"""

import datetime

import numpy as np
import xlsxwriter
from scipy.special import expit, logit

from docs.tools import DOCS

YEARS = range(2010, 2025)
NO_SURVEY = 2020
# The tutorial's `survey.csv`, by year.
PREY = (0.4, 0.9, -0.2, 0.6, 0.1, -1.1, -2.0, -0.6, 0.8, 1.2, 0.3, -0.4, -1.4, 0.2, 0.5)
DAYS = (14, 18, 25, 22, 30, 28, 16, 20, 32, 35, 0, 12, 24, 30, 27)
STARTING = 240
ENTRIES = 20
SURVIVAL = 0.92  # where the prey index is zero
PREY_SLOPE = 0.6  # on the logit scale
ODDS_FOR_EACH_DAY = 0.06  # of being seen in a year
SEED = 1

Sighting = tuple[str, datetime.date]


def sightings(rng: np.random.Generator) -> list[Sighting]:
    """Each photograph's dolphin and day, in order of date. Dolphins are named as they are first seen."""
    alive = np.ones(STARTING, bool)
    names: dict[int, str] = {}
    rows = []
    for year, prey, days in zip(YEARS, PREY, DAYS, strict=True):
        if year != NO_SURVEY:
            odds = ODDS_FOR_EACH_DAY * days
            is_seen = alive & (rng.random(len(alive)) < odds / (1 + odds))
            survey_days = rng.choice(90, days, replace=False)  # from the first of June
            for dolphin in np.flatnonzero(is_seen).tolist():
                name = names.setdefault(dolphin, f"D{len(names) + 1:03}")
                for day in rng.choice(survey_days, rng.integers(1, 3), replace=False).tolist():
                    date = datetime.date(year, 6, 1) + datetime.timedelta(day)
                    rows.append((name, date))
        print(f"{year}: {alive.sum()} alive")
        alive &= rng.random(len(alive)) < expit(logit(SURVIVAL) + PREY_SLOPE * prey)
        alive = np.append(alive, np.ones(rng.poisson(ENTRIES), bool))
    return sorted(rows, key=lambda row: row[1])


def main() -> None:
    """Write the workbook, and print the true numbers."""
    with xlsxwriter.Workbook(DOCS / "data" / "dolphins.xlsx", {"default_date_format": "yyyy-mm-dd"}) as workbook:
        workbook.set_properties({"created": datetime.datetime(YEARS[-1], 12, 31)})  # so that the bytes do not change
        sheet = workbook.add_worksheet("Simulated sightings")
        sheet.set_column(0, 1, 14)
        header = ("Dolphin", "Date")
        for number, row in enumerate([header, *sightings(np.random.default_rng(SEED))]):
            sheet.write_row(number, 0, row)


if __name__ == "__main__":
    main()
