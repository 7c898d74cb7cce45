"""Several catalogues fitted at once, with chosen parameters in common, and a test of that sharing.

The joint objective is the sum of the populations' own, with one coordinate for each that they share.
"""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from itertools import combinations
from typing import NamedTuple

import attrs
import numpy as np
import xarray as xr
from scipy.special import chdtrc

from hmmcr.estimates.intervals import BOUNDARY
from hmmcr.estimates.result_tables import Rows, Shown, as_rows
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import Fit, finish, refuse_joint, tables_so_far, uncertainty_of
from hmmcr.fitting.maximum_likelihood import described
from hmmcr.fitting.settings import HESSIAN
from hmmcr.graph.identities import Identity
from hmmcr.graph.loans import loans_in, parameter_of
from hmmcr.inference.joint_objective import Combined, PartProfiler, WholeProfilers
from hmmcr.inference.multistart import SAME_OPTIMUM, Optimum, find_optimum, one_thread
from hmmcr.likelihood.model_structure import Structure
from hmmcr.populations.comparison import named_fits
from hmmcr.populations.independence import ONE_DONOR, dependence
from hmmcr.populations.joint_priors import objectives_without_repeats
from hmmcr.populations.shared_values import as_names, shared_values
from hmmcr.selection.same_data import Fits
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, warn
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array

# The attributes of a joint fit that make up the table of its test.
TEST = ("statistic", "df", "p_value", "aic", "separate_aic")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class JointFit(Shown):
    """Several populations fitted together, as `hmmcr.fit_joint` gives them.

    Attributes
    ----------
    fits : dict
        By label, each population as a `Fit` at the joint optimum, with errors from all the catalogues. Whatever would
        fit one again alone, such as `bootstrap` or `sample`, refuses it.
    shared : xarray.Dataset
        By `name`, the estimates that are in common: `estimate`, `se`, `lower`, `upper` and `note`.
    objective : float
        What was minimised: minus the log-likelihood of all the catalogues, plus any penalties.
    converged : bool
        Whether the joint fit reached an optimum.
    n_parameters : int
        The estimable parameters, with each shared one counted once.
    aic : float
        Of the joint fit.
    separate_aic : float
        The sum of the separate fits' AICs. If `aic` is lower, the sharing is supported.
    statistic : float
        The likelihood-ratio statistic: twice the rise in the objective that the sharing causes, penalties included.
    df : int
        The estimable parameters that the sharing saves.
    p_value : float
        From χ². A small value speaks against sharing. NaN where there is no test, as when a fit did not converge.
    warnings : list of str
        Those that the joint fit gave.
    """

    fits: dict[str, Fit]
    shared: xr.Dataset
    objective: float
    converged: bool
    n_parameters: int
    aic: float
    separate_aic: float
    statistic: float
    df: int
    p_value: float
    warnings: list[str]

    def tables(self) -> dict[str, Rows]:
        """The tables that are printed, in a form that is easy to write to files.

        Returns
        -------
        dict
            A header and a list of rows for each of "shared" and "test".
        """
        test_row = [getattr(self, key) for key in TEST]
        return {"shared": as_rows(self.shared), "test": (TEST, [test_row])}

    def _sections(self) -> tuple[list[str], list[Rows]]:
        state = "Converged" if self.converged else "DID NOT CONVERGE"
        heading = f"Joint fit of {listed(self.fits)}. {state}, with {self.n_parameters} estimable parameters."
        return [heading], list(self.tables().values())


def fit_joint(fits: Fits, share: Iterable[str] = (), *, starts: int | None = None, seed: int = 0) -> JointFit:
    """Fit several populations together with some parameters in common, and test whether the data allow that.

    Each separate fit brings its model, catalogue and settings, which may all differ. The test is the likelihood ratio
    of the joint fit against the separate ones. A prior that several fits have on shared values counts once in the
    estimates. Sharing that would not make the values equal, such as of a trend over different years, is refused.

    Parameters
    ----------
    fits : list of Fit, or mapping from labels to Fit
        At least two fits of different animals, made without REML. Fits in a list are named after their catalogues, or
        else their models, or else their order.
    share : str or list of str, optional
        What is to be equal: a parameter, which needs the same formula in each fit; one value, such as "p[2005]"; or a
        spread, such as "sd(phi)". Values by year are shared in the years that overlap. A parameter with random effects
        shares its value at effect zero, and each population keeps its own effects. By default nothing is shared.
    starts : int, optional
        How many starting points to try, beginning from the separate estimates. The default is 8 to 40, as needed.
    seed : int, default 0
        For the other starting points.

    Returns
    -------
    JointFit
        With each population's fit in `fits`, the `shared` estimates, and the test's `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> fits = {}
    >>> for site, p, seed in [("west", 0.6, 1), ("east", 0.4, 2)]:
    ...     catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": p}, (2001, 2008), seed=seed)
    ...     fits[site] = hmmcr.fit("cjs", catalogue, starts=1)
    >>> joint = hmmcr.fit_joint(fits, ["phi"], starts=1)
    >>> print(f"phi = {joint.shared['estimate'].item():.2f}; p = {joint.p_value:.2f} on {joint.df} df")
    phi = 0.79; p = 0.69 on 1 df
    """
    separate = named_fits(fits, "joint fit")
    names = as_names(share)
    _check_separate(separate)
    bindings = {label: uncertainty_of(fit).binding for label, fit in separate.items()}
    shared = shared_values(bindings, names)

    objectives = [binding.objective for binding in bindings.values()]
    structures = [Structure(binding) for binding in bindings.values()]
    with_all_priors = Combined(objectives, structures, shared.coordinates)
    start = _best_start(with_all_priors, separate)

    def optimum_of(combined: Combined) -> Optimum:
        return find_optimum(combined, starts, as_seed(seed), start=start, structure=combined)

    with collecting_warnings() as messages:
        _warn_of_unshared_loans(separate, shared.estimates)
        # The test needs the same penalties as the separate fits have. The estimates count each prior once.
        optimum_for_test = optimum_of(with_all_priors)
        without_repeats = objectives_without_repeats(bindings, shared.coordinates)
        if without_repeats is None:
            combined = with_all_priors
            optimum = optimum_for_test
        else:
            combined = Combined(without_repeats, structures, shared.coordinates)
            optimum = optimum_of(combined)

        joint_fits = _population_fits(separate, with_all_priors, optimum, WholeProfilers(combined, optimum))
        shared_table = _shared_estimates(list(joint_fits.values()), shared.estimates)
        test = _test_of_sharing(separate, with_all_priors, optimum_for_test, shared_table)
    for message in messages:
        warn(message)
    for label, fit in joint_fits.items():
        others = listed(other for other in joint_fits if other != label)
        fit.warnings.append(f"Fitted jointly with {others}, sharing {listed(names) or 'nothing'}.")

    loglik = sum(fit.loglik for fit in joint_fits.values())
    return JointFit(
        fits=joint_fits,
        shared=shared_table,
        objective=optimum.value,
        converged=optimum.converged,
        n_parameters=optimum.n_parameters,
        aic=2 * (optimum.n_parameters - loglik),
        separate_aic=sum(fit.aic for fit in separate.values()),
        statistic=test.statistic,
        df=test.df,
        p_value=test.p_value,
        warnings=messages,
    )


def _check_separate(separate: dict[str, Fit]) -> None:
    """Refuse fits whose log-likelihoods cannot be added up."""
    if len(separate) < 2:
        raise HmmcrError("joint fit: give at least two fits.")
    for label, fit in separate.items():
        if fit.settings.reml:
            raise HmmcrError(f"joint fit: {label} used REML, whose likelihoods cannot be compared; fit it without.")
        refuse_joint(fit, "joint fit")
    for (label, fit), (other_label, other) in combinations(separate.items(), 2):
        reason = dependence(fit, other)
        # Two borrowers from one donor can be fitted together, since a prior that both have is counted once.
        if reason not in (None, ONE_DONOR):
            raise HmmcrError(f"joint fit: {label} and {other_label} {reason}, so the same data would count twice.")


def _best_start(combined: Combined, separate: dict[str, Fit]) -> Array:
    """Each population at its own estimates, with the shared values from whichever population suits them all best."""
    candidates = combined.starts([uncertainty_of(fit).optimum.point for fit in separate.values()])
    objectives, _ = combined.values_and_gradients(candidates)
    return candidates[np.nan_to_num(objectives, nan=np.inf).argmin()]


def _warn_of_unshared_loans(separate: dict[str, Fit], shared: list[Identity]) -> None:
    """Priors from one donor on values that are not shared count the donor's data once in each population."""
    shared_parameters = {identity.name for identity in shared}
    borrowers: Counter[tuple[str, str]] = Counter()  # by donor and name
    for fit in separate.values():
        for loan in loans_in(fit.model.about):
            if loan.is_fixed:
                continue
            donor = loan.fingerprints[0]
            borrowers.update((donor, name) for name in loan.names if parameter_of(name) not in shared_parameters)

    repeated = [name for (_, name), count in borrowers.items() if count > 1]
    if repeated:
        warn(
            f"Several populations borrow {listed(repeated)} from one donor without sharing it, so the donor's error is "
            "taken as independent in each. Share it too."
        )


def _population_fits(
    separate: dict[str, Fit], combined: Combined, optimum: Optimum, profilers: WholeProfilers
) -> dict[str, Fit]:
    """Each population as a fit at its part of the joint optimum, with profiles over all the catalogues."""
    joint_fits = {}
    for part, (label, fit) in enumerate(separate.items()):
        part_optimum = combined.optimum_of(part, optimum)
        others = [other.catalogue.fingerprint for other in separate.values() if other is not fit]
        settings = attrs.evolve(fit.settings, joint_with=others, errors=fit.settings.errors or HESSIAN)
        profiler = partial(PartProfiler, profilers, part)
        with collecting_warnings() as messages, one_thread():
            joint_fit = described(fit.model, uncertainty_of(fit).binding, part_optimum, settings, profiler=profiler)
        joint_fit.warnings = messages
        joint_fits[label] = joint_fit

    with collecting_warnings():  # they are kept in each population's fit
        finish(list(joint_fits.values()))
    for label, joint_fit in joint_fits.items():
        for message in joint_fit.warnings:
            warn(f"{label}: {message}")
    return joint_fits


def _shared_estimates(joint_fits: list[Fit], shared: list[Identity]) -> xr.Dataset:
    """Each from the first population that gives it an interval, if any does: a year may be one catalogue's first."""
    tables = []
    identities = []
    for fit in joint_fits:
        estimates, _ = tables_so_far(fit)
        tables.append(estimates)
        for quantity in uncertainty_of(fit).lookup.rows.values():
            identities.append(quantity.identity.with_levels(quantity.held))
    all_rows = xr.concat(tables, "name")

    lacks_interval = np.isnan(all_rows["lower"].values)
    row_of: dict[Identity, int] = {}
    for row in np.argsort(lacks_interval, kind="stable").tolist():
        row_of.setdefault(identities[row], row)
    return all_rows.isel(name=[row_of[identity] for identity in dict.fromkeys(shared)])


class _SharingTest(NamedTuple):
    statistic: float
    df: int
    p_value: float = np.nan


def _test_of_sharing(
    separate: dict[str, Fit], combined: Combined, optimum: Optimum, shared: xr.Dataset
) -> _SharingTest:
    """The likelihood ratio of the joint fit against the separate ones, with no p-value where it would mislead."""
    statistic = 2 * (optimum.value - sum(fit.objective for fit in separate.values()))
    n_saved = sum(fit.n_parameters for fit in separate.values()) - optimum.n_parameters
    n_merged = sum(len(places) for places in combined.places) - len(combined.coordinates)
    # Sharing cannot remove more parameters than it merges, though a boundary may hide one more from the joint fit.
    df = min(n_merged, n_saved)

    if statistic < -2 * SAME_OPTIMUM:
        more_starts = in_callers_words(command="more --starts", python="a larger starts=")
        warn(
            f"The joint fit is better than the separate ones, so there is no test: fit those again with {more_starts}."
        )
        return _SharingTest(statistic, df)
    if not optimum.converged or not all(fit.converged for fit in separate.values()):
        warn("A fit did not converge, so there is no test of the sharing.")
        return _SharingTest(statistic, df)

    statistic = max(statistic, 0.0)  # what is left below zero is the optimiser's noise
    if df < 1:
        if shared.sizes["name"] > 0:
            warn("The sharing removes no estimable parameter, so the data cannot test it.")
        return _SharingTest(statistic, df)
    if (shared["note"] == BOUNDARY).any():
        warn("A shared value is on a boundary, where the test's p-value tends to be too large.")
    return _SharingTest(statistic, df, p_value=float(chdtrc(df, statistic)))
