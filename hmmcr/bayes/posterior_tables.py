"""Draws as the groups of a saved posterior: those that ArviZ reads, and tables shaped like a fit's."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmcr.bayes.nuts import Chains, from_extra
from hmmcr.estimates.intervals import CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.fitting.fitted_model import Fit
from hmmcr.tape.terms import Array

CHAIN_AND_DRAW = ("chain", "draw")
MEDIAN_AND_95 = (0.5, 0.025, 0.975)


class EstimateDraws(NamedTuple):
    """The draws of each row of the table of estimates."""

    names: list[str]
    kinds: list[str]
    links: list[str]
    values: Array
    """(every chain's draws, names)."""


class AbundanceDraws(NamedTuple):
    """The draws of each series of numbers."""

    series: list[str]
    expected: Array | None
    """(every chain's draws, series, the catalogue's years), as is `realised`. None for the numbers present."""
    realised: Array

    def by_kind(self) -> dict[str, Array]:
        """Under the words that name their groups."""
        if self.expected is None:
            return {"realised": self.realised}
        return {"expected": self.expected, "realised": self.realised}


class MotherChance(NamedTuple):
    """The probability of one link, by ids. An empty `mother` is any that is uncatalogued."""

    young: str
    mother: str
    probability: float


def median_and_limits(values: Array) -> Array:
    """Along the first axis. A draw in which a value is not a number, such as growth from nobody, is passed over."""
    with warnings.catch_warnings(action="ignore"):
        if np.isfinite(values).all():
            return np.quantile(values, MEDIAN_AND_95, axis=0)
        return np.nanquantile(values, MEDIAN_AND_95, axis=0, method="nearest")  # infinities cannot be interpolated


def summary_table(values: Array, notes: xr.DataArray) -> xr.Dataset:
    """From values (draws, ...) to a table laid out as the fit's `notes` are.

    Of those notes, only the ones that say that the data do not speak still hold.
    """
    note = np.where(np.isin(notes.values, [FIXED, CONFOUNDED, NO_INFORMATION]), notes.values, "").astype(object)
    median, lower, upper = median_and_limits(values)
    with warnings.catch_warnings(action="ignore"):
        deviation = np.nanstd(values, axis=0, ddof=1)
    is_fixed = note == FIXED
    columns = {
        "estimate": median,
        "se": np.where(is_fixed, np.nan, deviation),
        "lower": np.where(is_fixed, np.nan, lower),
        "upper": np.where(is_fixed, np.nan, upper),
        "note": note,
    }
    coords = {dim: notes[dim].values for dim in notes.dims}
    return xr.Dataset({key: (notes.dims, column) for key, column in columns.items()}, coords)


def result_groups(
    fit: Fit, coordinates: list[str], sampled: Chains, estimates: EstimateDraws, abundance: AbundanceDraws | None
) -> dict[str, xr.Dataset]:
    """The groups that both samplers give, by their names in the saved file."""
    chains, draws, _ = sampled.points.shape
    index = {"chain": np.arange(chains), "draw": np.arange(draws)}
    summary = summary_table(estimates.values, _notes(fit.estimates, estimates.names))
    points = {"point": ((*CHAIN_AND_DRAW, "coordinate"), sampled.points)}
    groups = {
        "posterior_estimates": summary.assign_coords(kind=("name", estimates.kinds), link=("name", estimates.links)),
        "unconstrained_posterior": xr.Dataset(points, index | {"coordinate": coordinates}),
    }
    if sampled.statistics:
        statistics = {name: (CHAIN_AND_DRAW, values) for name, values in sampled.statistics.items()}
        groups["sample_stats"] = xr.Dataset(statistics, index)

    all_draws = _by_parameter(estimates.names, estimates.values.reshape(chains, draws, -1)).assign_coords(index)
    to_check = dict(zip(estimates.names, estimates.values.T, strict=True))
    if abundance is not None:
        of_fit = fit.realised if fit.abundance is None else fit.abundance
        assert of_fit is not None
        groups |= _abundance_tables(abundance, _notes(of_fit, abundance.series))
        all_draws = _with_abundance(all_draws, abundance, fit.catalogue.years)
        to_check |= _first_and_last_years(abundance, fit.catalogue.years)
    groups["posterior"] = all_draws
    groups["diagnostics"] = _diagnostics(to_check, chains)
    return groups


def _notes(table: xr.Dataset, names: Sequence[str]) -> xr.DataArray:
    return table["note"].reindex(name=names, fill_value="")


def _abundance_tables(abundance: AbundanceDraws, notes: xr.DataArray) -> dict[str, xr.Dataset]:
    # A realised number varies even where its expectation is fixed.
    realised = summary_table(abundance.realised, notes.where(notes != FIXED, ""))
    tables = {"posterior_realised": realised.assign_attrs(numbers="realised")}
    if abundance.expected is not None:
        tables["posterior_expected"] = summary_table(abundance.expected, notes).assign_attrs(numbers="expected")
    return tables


def _with_abundance(draws: xr.Dataset, abundance: AbundanceDraws, years: Array) -> xr.Dataset:
    """These draws are many, so they are kept in single precision, and compressed."""
    draws = draws.assign_coords(series=abundance.series, year=years)
    dims = (*CHAIN_AND_DRAW, "series", "year")
    shape = [draws.sizes[dim] for dim in dims]
    for kind, numbers in abundance.by_kind().items():
        stored = numbers.reshape(shape).astype(np.float32)
        draws[f"{kind}_abundance"] = xr.Variable(dims, stored, encoding={"zlib": True})
    return draws


def _first_and_last_years(abundance: AbundanceDraws, years: Array) -> dict[str, Array]:
    """The draws by which the convergence of each series is judged."""
    ends = {}
    for kind, numbers in abundance.by_kind().items():
        for series, name in enumerate(abundance.series):
            for end in (0, -1):
                ends[f"{kind} {name} in {years[end]}"] = numbers[:, series, end]
    return ends


def _by_parameter(names: list[str], values: Array) -> xr.Dataset:
    """A variable for each single value, and one with a dimension of labels for each family such as p[1990].

    `values` is (chains, draws, names).
    """
    variables: dict[str, Any] = {}
    families: dict[str, dict[str, int]] = defaultdict(dict)
    for column, name in enumerate(names):
        stem, _, label = name.partition("[")
        if label and stem.isidentifier():
            families[stem][label[:-1]] = column  # without its closing bracket
        else:
            storable = name.replace("/", " over ")  # netCDF keeps / for its groups
            variables[storable] = (CHAIN_AND_DRAW, values[..., column])
    for stem, column_of_label in families.items():
        name = f"{stem}_values" if stem in variables else stem
        dim = f"{stem}_label"
        of_family = values[..., list(column_of_label.values())]
        variables[name] = xr.DataArray(of_family, {dim: list(column_of_label)}, (*CHAIN_AND_DRAW, dim))
    return xr.Dataset({_unlike_any_dimension(name): variable for name, variable in variables.items()})


def _unlike_any_dimension(name: str) -> str:
    return f"{name}_" if name in (*CHAIN_AND_DRAW, "series", "year") else name


LEAST_VARIATION = 1e-12  # relative: draws that differ by less are a constant with rounding, and have no R-hat
TAIL_QUANTILES = (0.05, 0.95)  # those at which the effective size in the tails is usually taken


def _diagnostics(to_check: dict[str, Array], chains: int) -> xr.Dataset:
    """Rank-normalised R-hat, and the lesser of the effective sizes in the bulk and in the tails, of all that varies."""
    arviz = from_extra("arviz")
    names = []
    r_hats = []
    sizes = []
    with warnings.catch_warnings(action="ignore"):
        for name, values in to_check.items():
            varies = np.isfinite(values).all() and np.ptp(values) > LEAST_VARIATION * abs(values).max()
            if not varies:
                continue
            by_chain = values.reshape(chains, -1)
            in_bulk = arviz.ess(by_chain, method="bulk")
            in_tails = arviz.ess(by_chain, method="tail", prob=TAIL_QUANTILES)
            names.append(name)
            r_hats.append(arviz.rhat(by_chain) if chains > 1 else np.nan)
            sizes.append(np.fmin(in_bulk, in_tails))
    columns = {"r_hat": ("name", np.array(r_hats, float)), "ess": ("name", np.array(sizes, float))}
    return xr.Dataset(columns, {"name": np.array(names, str)})


def diagnostics_by_name(diagnostics: xr.Dataset) -> dict[str, tuple[float, float]]:
    """R-hat and the effective size."""
    names = diagnostics["name"].values.tolist()
    checks = zip(diagnostics["r_hat"].values.tolist(), diagnostics["ess"].values.tolist(), strict=True)
    return dict(zip(names, checks, strict=True))


def individual_groups(stages: xr.DataArray, mothers: list[MotherChance], alive: Array) -> dict[str, xr.Dataset]:
    """What only the individual-based sampler gives. `alive` is (chains, draws, the frame's years, stages)."""
    links = {
        "young": ("link", np.array([link.young for link in mothers], str)),
        "mother": ("link", np.array([link.mother for link in mothers], str)),
        "probability": ("link", np.array([link.probability for link in mothers], float)),
    }
    dims = (*CHAIN_AND_DRAW, "model_year", "model_stage")
    counts = xr.Variable(dims, alive.astype(np.int32), encoding={"zlib": True})
    return {"individuals": xr.Dataset({"probability": stages, "alive": counts}), "mothers": xr.Dataset(links)}


def mother_chances(mothers: xr.Dataset | None) -> list[MotherChance]:
    """The rows of a posterior's `mothers`, if it has any."""
    if mothers is None:
        return []
    columns = [mothers[key].values.tolist() for key in MotherChance._fields]
    return [MotherChance(*row) for row in zip(*columns, strict=True)]
