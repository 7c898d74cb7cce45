"""Fits and posteriors as plots and reports read them: alike, and each under a label."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from weakref import WeakKeyDictionary

import attrs
import numpy as np
import xarray as xr

from hmmcr.abundance.numbers_present import MEANINGS
from hmmcr.abundance.realised import MOST_DRAWS, turnover_of_draws
from hmmcr.bayes.posterior import Posterior, binding_of, points_of
from hmmcr.data.catalogue import Catalogue
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.declaration import Model
from hmmcr.graph.graph import Graph
from hmmcr.likelihood.animals import graph_for
from hmmcr.populations.comparison import named_fits
from hmmcr.support.errors import HmmcrError, collecting_warnings

_MINIMUM_QUANTILE = 0.2  # stock assessments take the 20th percentile as a minimum


@attrs.frozen(eq=False, slots=False)
class PosteriorAsFit:
    """A posterior with the attributes that a fit has, so that one piece of code draws either."""

    posterior: Posterior
    model: Model
    catalogue: Catalogue
    estimates: xr.Dataset
    abundance: xr.Dataset | None

    @cached_property
    def realised(self) -> xr.Dataset | None:
        """The animals alive, with the columns `percentile_20` and `known` that a fit's table has."""
        of_posterior = self.posterior.realised
        of_fit = self.posterior.fit.realised
        if of_posterior is None or of_fit is None:
            return None
        draws = self.posterior.draws["realised_abundance"].rename(series="name")
        minimum = draws.quantile(_MINIMUM_QUANTILE, ("chain", "draw"), method="nearest")
        return of_posterior.assign(
            percentile_20=minimum.drop_vars("quantile").astype(float),
            known=of_fit["known"].reindex(name=of_posterior["name"], fill_value=0),
        )

    @cached_property
    def turnover(self) -> xr.Dataset | None:
        """Each year's entries and deaths, over a random sample of the draws."""
        if self.abundance is None:
            return None
        rng = np.random.default_rng(self.posterior.seed)
        binding = binding_of(self.posterior)
        points = rng.permutation(points_of(self.posterior))[:MOST_DRAWS]
        return turnover_of_draws(binding, points, rng)


FitLike = Fit | PosteriorAsFit
FitsByLabel = Mapping[str, FitLike]
# What a caller may give: one fit or posterior, a list of them, or a mapping from labels to them.
Fits = FitLike | Posterior | Iterable[FitLike | Posterior] | Mapping[str, FitLike | Posterior]
Names = str | Iterable[str] | None


def labelled(fits: Fits, place: str = "plot") -> dict[str, FitLike]:
    """The caller's fits and posteriors, under the labels that `compare` would give them."""
    if isinstance(fits, Mapping):
        given = list(fits.values())
        labels = named_fits({label: fit_of(result) for label, result in fits.items()}, place)
    else:
        given = list(fits) if isinstance(fits, Iterable) else [fits]
        labels = named_fits([fit_of(result) for result in given], place)
    return {label: _as_fit(result) for label, result in zip(labels, given, strict=True)}


def _as_fit(result: FitLike | Posterior) -> FitLike:
    if not isinstance(result, Posterior):
        return result
    return PosteriorAsFit(
        posterior=result,
        model=result.fit.model,
        catalogue=result.fit.catalogue,
        estimates=result.estimates,
        abundance=result.abundance,
    )


def fit_of(result: FitLike | Posterior) -> Fit:
    """The fit itself, or the one that a posterior started from."""
    if isinstance(result, PosteriorAsFit):
        return result.posterior.fit
    if isinstance(result, Posterior):
        return result.fit
    return result


def original_of(fit: FitLike) -> Fit | Posterior:
    """The fit or the posterior as the caller gave it."""
    return fit.posterior if isinstance(fit, PosteriorAsFit) else fit


def one_fit(fit: object) -> Fit:
    """Refuse anything but a single fit."""
    if not isinstance(fit, Fit):
        raise HmmcrError(f"This plot is of one fit, not of a {type(fit).__name__.lower()}.")
    return fit


def has_numbers(fit: FitLike) -> bool:
    """Whether the fit estimates numbers of animals, as it does by the population likelihood or with repeat visits."""
    return fit.abundance is not None or fit.catalogue.visits is not None


def realised_table(fit: FitLike) -> xr.Dataset:
    """The animals alive, of a fit that has numbers."""
    assert fit.realised is not None
    return fit.realised


def turnover_table(fit: FitLike) -> xr.Dataset:
    """The entries and deaths, of a fit that has numbers."""
    assert fit.turnover is not None
    return fit.turnover


_graphs: WeakKeyDictionary[FitLike, Graph] = WeakKeyDictionary()


def graph_of(fit: FitLike) -> Graph:
    """The fit's resolved model, which is kept for as long as the fit is."""
    if fit not in _graphs:
        with collecting_warnings():  # The fit has given them already.
            _graphs[fit] = graph_for(fit.model, fit.catalogue)
    return _graphs[fit]


def stem_of(name: str) -> str:
    """A name without its levels: `p` for `p[adult,2001]`."""
    return name.partition("[")[0]


def about(fit: FitLike, name: str) -> str:
    """What the model says that a parameter, a derived quantity or a stage is; empty if it says nothing."""
    stem = stem_of(name.removeprefix("realised(")).removesuffix(")")
    model = fit.model
    if fit.abundance is None and fit.catalogue.visits is not None and stem in MEANINGS:
        return MEANINGS[stem]
    declared = model.parameters.get(stem) or model.derived.get(stem) or model.stages.get(stem)
    return getattr(declared, "about", "")


def commonest_names(fits: Iterable[FitLike], names_of: Callable[[FitLike], Iterable[str]]) -> list[str]:
    """All the names that the fits have, starting with those that most of them share."""
    fits_with_name: Counter[str] = Counter()
    for fit in fits:
        fits_with_name.update(list(names_of(fit)))
    return [name for name, _ in fits_with_name.most_common()]


def as_names(names: Names) -> list[str]:
    """One name, several or none, as a list."""
    if isinstance(names, str):
        return [names]
    return list(names or ())


def names_or_default(names: Names, fits: FitsByLabel, default_of: Callable[[FitLike], list[str]]) -> list[str]:
    """The names that the caller gave or, if there are none, those that any of the fits has by default."""
    return as_names(names) or commonest_names(fits.values(), default_of)
