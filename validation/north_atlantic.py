"""NOAA's North Atlantic right whale assessment, from your own copy of its input files.

They are in the repository NEFSC/PSD-NARW_popsize: `data/NARW_JS_inputs_YEAR.Rdata`, and the table of calves beside it.
This writes a catalogue and a yearly table, fits `north_atlantic`, and prints the whales alive beside published figures.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import hmmcr
from hmmcr.support.text_tables import text_table

FIRST_YEAR = 1990
SEEN = 1  # in NOAA's matrix y
NOT_ENTERED, ALIVE, DEAD = 1, 2, 3  # in its matrix z, which is blank where the state is not known
OLDEST_AGE = 5  # it stands for all adults, and for whales of unknown age
# As NOAA reported them in October 2024, from the data to 2023.
PUBLISHED = {
    2023: pd.DataFrame({"estimate": {2020: 358, 2022: 367, 2023: 372}, "lower": {2023: 360}, "upper": {2023: 383}})
}


def inputs_in(path):
    """NOAA's data and constants, as one mapping."""
    with warnings.catch_warnings(action="ignore"):  # the file holds other objects, of classes that are not needed
        objects = rdata.read_rda(path)
    return {**objects["whale.constants"], **objects["whale.data"]}


def as_numbers(values):
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def first_where(is_true, years):
    return np.where(is_true.any(axis=1), years[is_true.argmax(axis=1)], np.nan)


def last_where(is_true, years):
    return first_where(is_true[:, ::-1], years[::-1])


def catalogue_table(inputs):
    """A row for each whale. NOAA's matrices have a first column before 1990, and blank rows for whales never seen."""
    is_seen = as_numbers(inputs["y"])[:, 1:] == SEEN
    is_real = is_seen.any(axis=1)
    is_seen = is_seen[is_real]
    states = as_numbers(inputs["z"])[is_real, 1:]
    years = FIRST_YEAR + np.arange(is_seen.shape[1])
    is_alive = is_seen | (states == ALIVE)
    sex = as_numbers(inputs["Sex"])[is_real]
    return pd.DataFrame(
        {
            "id": np.flatnonzero(is_real) + 1,
            "sex": np.select([sex == 1, sex == 0], ["F", "M"], ""),
            "born": years_of_birth(as_numbers(inputs["Age"])[is_real], states, years),
            "alive_from": first_where(is_alive, years),
            "alive_to": last_where(is_alive, years),
            "died": first_where(states == DEAD, years) - 1,
            "ch": ["".join(row) for row in np.where(is_seen, "1", "0")],
        }
    )


def years_of_birth(ages, states, years):
    """From the states, for a whale that is known to have entered in some year; and from her ages for an older one."""
    born = last_where(states == NOT_ENTERED, years) + 1
    born[born != first_where(states == ALIVE, years)] = np.nan

    is_growing = (ages > 0) & (ages < OLDEST_AGE)
    column = is_growing.argmax(axis=1)
    by_age = np.where(is_growing.any(axis=1), column - ages[np.arange(len(ages)), column], np.nan)
    # The whales that have both show which year the first column of ages stands for.
    first_columns = (born - by_age)[np.isfinite(born - by_age)]
    if len(set(first_columns)) != 1:
        raise SystemExit("The ages and the states disagree about years of birth, so this script cannot read the file.")
    born = np.where(np.isnan(born), first_columns[0] + by_age, born)
    # NOAA takes the rest as adults. For one that was there in the first year, any earlier birth says the same.
    return np.where(np.isnan(born) & (states[:, 0] == ALIVE), years[0] - OLDEST_AGE, born)


def calves_table(path):
    counts = pd.read_csv(path)
    if "Known.Losses" not in counts:
        print(f"{path} has no column Known.Losses, so all its calves are counted.")
    return pd.DataFrame({"year": counts["Year"], "calves": counts["Tot.Calves"] - counts.get("Known.Losses", 0)})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", type=Path, help="NARW_JS_inputs_YEAR.Rdata")
    parser.add_argument("calves", type=Path, help="the CSV of calves")
    parser.add_argument("--published", type=Path, help="a CSV with the columns year, estimate, lower and upper")
    parser.add_argument("--out", type=Path, default=Path("north-atlantic"), help="a folder for the tables and the fit")
    parser.add_argument("--convert-only", action="store_true", help="write the two tables, and fit nothing")
    args = parser.parse_args()

    whales = catalogue_table(inputs_in(args.inputs))
    last_year = FIRST_YEAR + len(whales["ch"].iloc[0]) - 1
    args.out.mkdir(exist_ok=True)
    whales.to_csv(args.out / "whales.csv", index=False, float_format="%.0f")
    calves_table(args.calves).to_csv(args.out / "calves.csv", index=False)
    if args.convert_only:
        return
    catalogue = hmmcr.read(args.out / "whales.csv", years=(FIRST_YEAR, last_year))
    fit = hmmcr.fit("north_atlantic", catalogue, yearly=args.out / "calves.csv")
    fit.save(args.out / "fit.nc")

    columns = ["estimate", "lower", "upper"]
    published = PUBLISHED.get(last_year, pd.DataFrame())
    if args.published:
        published = pd.read_csv(args.published, index_col="year")
    ours = fit.realised.sel(name="total").to_pandas()[["known", *columns]].round().astype(int)
    table = ours.join(published.reindex(columns=columns).add_prefix("published_"))
    print(text_table(["year", *table.columns], table.itertuples()))


if __name__ == "__main__":
    main()
