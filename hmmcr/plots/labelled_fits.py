"""Fits as plots read them: under labels, with their estimates gathered into curves."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import attrs
import numpy as np
import xarray as xr

from hmmcr.abundance.realised import MOST_DRAWS, turnover_of_draws
from hmmcr.bayes.posterior import Posterior, binding_of, points_of
from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.intervals import CONFOUNDED
from hmmcr.fitting.fitted_model import Fit, Settings, uncertainty_of
from hmmcr.graph.declaration import Model
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import Identity, split_name
from hmmcr.graph.series_expressions import by_age
from hmmcr.likelihood.animals import graph_for
from hmmcr.populations import comparison
from hmmcr.support.errors import HmmcrError, collecting_warnings
from hmmcr.tape.terms import Array

Fits = Any  # a fit or a posterior, a list of them, or a mapping from labels to them
Names = str | Iterable[str] | None
YEAR, AGE = "Year", "Age"
_graphs: WeakKeyDictionary[Any, Graph] = WeakKeyDictionary()


class Curve(NamedTuple):
    name: str
    """Such as `p` or `p[adult]`."""
    axis: str
    """YEAR, AGE, or empty for a value that is the same in every year."""
    x: Array
    estimate: Array
    lower: Array
    upper: Array
    confounded: bool = False
    """Whether some values are left out because others would fit as well."""

    @property
    def stem(self) -> str:
        return self.name.partition("[")[0]


@attrs.frozen(eq=False, slots=False)
class Sampled:
    """A posterior's tables beside its fit's model and data."""

    model: Model
    catalogue: Catalogue
    settings: Settings
    estimates: xr.Dataset
    abundance: xr.Dataset | None
    posterior: Posterior

    @cached_property
    def realised(self) -> xr.Dataset | None:
        """With the columns that a fit's has."""
        table, of_fit = self.posterior.realised, self.posterior.fit.realised
        if table is None or of_fit is None:
            return None
        draws = self.posterior.draws["realised_abundance"].rename(series="name")
        minimum = draws.quantile(0.2, ("chain", "draw"), method="nearest").drop_vars("quantile").astype(float)
        return table.assign(percentile_20=minimum, known=of_fit["known"].reindex(name=table["name"], fill_value=0))

    @cached_property
    def turnover(self) -> xr.Dataset | None:
        if self.abundance is None:
            return None
        rng = np.random.default_rng(self.posterior.seed)
        return turnover_of_draws(
            binding_of(self.posterior), rng.permutation(points_of(self.posterior))[:MOST_DRAWS], rng
        )


def labelled(fits: Fits, place: str = "plot") -> dict[str, Any]:
    """Labelled as `compare` labels them."""
    given = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else [fits])
    plain = [each.fit if isinstance(each, Posterior) else fit_of(each) for each in given]
    labels = comparison.named_fits(dict(zip(fits, plain, strict=True)) if isinstance(fits, Mapping) else plain, place)
    return {
        label: Sampled(fit.model, fit.catalogue, fit.settings, each.estimates, each.abundance, each)
        if isinstance(each, Posterior)
        else each
        for (label, fit), each in zip(labels.items(), given, strict=True)
    }


def fit_of(result: Any) -> Any:
    """The fit itself, or the one that a posterior started from."""
    return result.posterior.fit if isinstance(result, Sampled) else result


def one_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise HmmcrError(f"This plot is of one fit, not of a {type(fit).__name__.lower()}.")
    return fit


def graph_of(fit: Any) -> Graph:
    if fit not in _graphs:
        with collecting_warnings():  # The fit has given them already.
            _graphs[fit] = graph_for(fit.model, fit.catalogue)
    return _graphs[fit]


def as_names(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def about(fit: Any, name: str) -> str:
    """What the model says that a parameter, a derived quantity or a stage is."""
    model, stem = fit.model, name.removeprefix("realised(").partition("[")[0].removesuffix(")")
    declared = model.parameters.get(stem) or model.derived.get(stem) or model.stages.get(stem)
    return getattr(declared, "about", "")


def curve_of(name: str, axis: str, x: Iterable[int], table: xr.Dataset, rows: Any = ...) -> Curve:
    arbitrary = table.variables["note"].values[rows] == CONFOUNDED if "note" in table else np.False_
    columns = (np.where(arbitrary, np.nan, table.variables[key].values[rows]) for key in ("estimate", "lower", "upper"))
    return Curve(name, axis, np.array(x), *columns, bool(arbitrary.any()))  # type: ignore[call-arg, arg-type]


def estimate_curves(fit: Any) -> list[Curve]:
    """Each parameter and derived quantity, for each of its groups. Spreads and coefficients have none."""
    graph, known = graph_of(fit), uncertainty_of(fit_of(fit)).lookup.rows
    by_stem: dict[str, list[tuple[int, str, Identity]]] = defaultdict(list)
    for row, name in enumerate(fit.estimates["name"].values.tolist()):
        identity = known[name].identity if name in known else Identity("")
        if identity.name in graph.model.parameters or identity.name in graph.model.derived:
            by_stem[identity.name].append((row, name, identity))
    found = []
    for stem, cells in by_stem.items():
        axis, dimension = (AGE, "age") if stem in graph.model.derived and by_age(graph, stem) else (YEAR, "year")
        # Beside a random effect's yearly values stands the value at effect zero.
        cells = [cell for cell in cells if dimension in cell[2].at] or cells
        axis = axis if dimension in cells[0][2].at else ""
        groups: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for row, name, identity in cells:
            if axis:
                group = split_name(name)[1].rpartition(",")[0]  # the year or the age is written last
                groups[f"{stem}[{group}]" if group else stem].append((int(identity.at[dimension]), row))
            else:
                groups[name] += [(year, row) for year in fit.catalogue.years[[0, -1]].tolist()]
        for name, points in groups.items():
            x, rows = zip(*sorted(points), strict=True)
            curve = curve_of(name, axis, x, fit.estimates, list(rows))
            if axis == YEAR and stem in graph.sighting_parameters:
                for column in curve[3:6]:
                    column[np.isin(curve.x, fit.catalogue.years[~fit.catalogue.surveyed])] = np.nan
            found.append(curve)
    return found


def abundance_curves(fit: Any, expected: bool = True) -> list[Curve]:
    table = fit.abundance if expected else fit.realised
    names = [] if table is None else table["name"].values.tolist()
    return [curve_of(name, YEAR, fit.catalogue.years, table, row) for row, name in enumerate(names)]


def derived_numbers(fit: Any) -> list[str]:
    """The derived numbers of animals, the largest first."""
    sizes = {each.name: np.nansum(each.estimate) for each in abundance_curves(fit) if each.name in fit.model.derived}
    return sorted(sizes, key=lambda name: -sizes[name])


def shared(name_lists: Iterable[list[str]]) -> list[str]:
    """All the names, starting with those in most lists."""
    return [name for name, _ in Counter(name for names in name_lists for name in names).most_common()]


def whole_stages(graph: Graph, probabilities: xr.DataArray) -> xr.DataArray:
    """Stage probabilities with each ladder's ages added together."""
    owner = dict(zip(graph.stages.names, (name for name, _ in graph.stages.declared), strict=True))
    owners = [owner.get(name, name) for name in probabilities["stage"].values.tolist()]
    names = list(dict.fromkeys(owners))
    values = probabilities.values @ (np.array(owners)[:, None] == names)
    coords = {"id": probabilities["id"].values, "year": probabilities["year"].values, "stage": names}
    return xr.DataArray(values, coords, list(coords))
