"""Several catalogues fitted at once, with chosen parameters in common, and a test of that sharing."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from itertools import combinations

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
from hmmcr.populations.comparison import ONE_DONOR, dependence, named_fits
from hmmcr.populations.joint_priors import objectives_without_repeats
from hmmcr.populations.shared_values import as_names, shared_values
from hmmcr.selection.same_data import Fits
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, warn

TEST = ("statistic", "df", "p_value", "aic", "separate_aic")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class JointFit(Shown):
    """What `hmmcr.fit_joint` gives; docs/comparing.md lists the attributes."""

    fits: dict[str, Fit]
    """Each population at the joint optimum, with errors from all the catalogues."""
    shared: xr.Dataset
    """The estimates that are in common, by name."""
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
        """Each table that is printed, as a header and rows."""
        return {"shared": as_rows(self.shared), "test": (TEST, [[getattr(self, key) for key in TEST]])}

    def _sections(self) -> tuple[list[str], list[Rows]]:
        state = "Converged" if self.converged else "DID NOT CONVERGE"
        heading = f"Joint fit of {listed(self.fits)}. {state}, with {self.n_parameters} estimable parameters."
        return [heading], list(self.tables().values())


def fit_joint(fits: Fits, share: Iterable[str] = (), *, starts: int | None = None, seed: int = 0) -> JointFit:
    """Fit again, together, catalogues that were fitted apart. `share` names parameters, single values or spreads."""
    separate, names = named_fits(fits, "joint fit"), as_names(share)
    _check_separate(separate)
    uncertainties = {label: uncertainty_of(fit) for label, fit in separate.items()}
    coordinates, equal = shared_values({label: each.binding for label, each in uncertainties.items()}, names)
    bindings = {label: each.binding for label, each in uncertainties.items()}
    own = [each.objective for each in bindings.values()]
    structures = list(map(Structure, bindings.values()))
    combined = tested = Combined(own, structures, coordinates)
    candidates = combined.starts([each.optimum.point for each in uncertainties.values()])
    start = candidates[np.nan_to_num(combined.values_and_gradients(candidates)[0], nan=np.inf).argmin()]
    with collecting_warnings() as messages:
        _warn_of_unshared_loans(separate, equal)
        optimum = for_test = find_optimum(combined, starts, as_seed(seed), start=start, structure=combined)
        # The test needs the same penalties as the separate fits have. The estimates count each prior once.
        if without_repeats := objectives_without_repeats(bindings, coordinates):
            combined = Combined(without_repeats, structures, coordinates)
            optimum = find_optimum(combined, starts, as_seed(seed), start=start, structure=combined)
        profilers = WholeProfilers(combined, optimum)
        parts = {
            label: _population(separate, label, profilers, tested.optimum_of(k, optimum))
            for k, label in enumerate(separate)
        }
        with collecting_warnings():  # they are kept in each population's fit
            finish(list(parts.values()))
        for label, part in parts.items():
            for message in part.warnings:
                warn(f"{label}: {message}")
        shared = _shared_estimates(list(parts.values()), list(dict.fromkeys(equal)))
        statistic, df, p_value = _likelihood_ratio(separate, tested, for_test, shared)
    for message in messages:
        warn(message)
    for label, part in parts.items():
        others = listed(other for other in parts if other != label)
        part.warnings.append(f"Fitted jointly with {others}, sharing {listed(names) or 'nothing'}.")
    return JointFit(
        fits=parts,
        shared=shared,
        objective=optimum.value,
        converged=optimum.converged,
        n_parameters=optimum.n_parameters,
        aic=2 * (optimum.n_parameters - sum(part.loglik for part in parts.values())),
        separate_aic=sum(fit.aic for fit in separate.values()),
        statistic=statistic,
        df=df,
        p_value=p_value,
        warnings=messages,
    )


def _check_separate(separate: dict[str, Fit]) -> None:
    if len(separate) < 2:
        raise HmmcrError("joint fit: give at least two fits.")
    for label, fit in separate.items():
        if fit.settings.reml:
            raise HmmcrError(f"joint fit: {label} used REML, whose likelihoods cannot be compared; fit it without.")
        refuse_joint(fit, "joint fit")
    for (label, fit), (other_label, other) in combinations(separate.items(), 2):
        if (reason := dependence(fit, other)) not in (None, ONE_DONOR):
            raise HmmcrError(f"joint fit: {label} and {other_label} {reason}, so the same data would count twice.")


def _warn_of_unshared_loans(separate: dict[str, Fit], shared: list[Identity]) -> None:
    lent = Counter(
        (loan.fingerprints[0], name)
        for fit in separate.values()
        for loan in loans_in(fit.model.about)
        for name in loan.names
        if not loan.is_fixed and parameter_of(name) not in {each.name for each in shared}
    )
    if repeated := [name for (_, name), count in lent.items() if count > 1]:
        warn(
            f"Several populations borrow {listed(repeated)} from one donor without sharing it, so the donor's error is "
            "taken as independent in each. Share it too."
        )


def _population(separate: dict[str, Fit], label: str, profilers: WholeProfilers, optimum: Optimum) -> Fit:
    fit, part = separate[label], list(separate).index(label)
    others = [each.catalogue.fingerprint for each in separate.values() if each is not fit]
    with collecting_warnings() as messages, one_thread():
        joint = described(
            fit.model,
            uncertainty_of(fit).binding,
            optimum,
            attrs.evolve(fit.settings, joint_with=others, errors=fit.settings.errors or HESSIAN),
            profiler=partial(PartProfiler, profilers, part),
        )
    joint.warnings = messages
    return joint


def _shared_estimates(parts: list[Fit], identities: list[Identity]) -> xr.Dataset:
    """Each from the population that gives it an interval, if any does: a year may be one catalogue's first."""
    every = xr.concat([tables_so_far(part)[0] for part in parts], "name")
    rows = [
        each.identity.with_levels(each.held) for part in parts for each in uncertainty_of(part).lookup.rows.values()
    ]
    order = np.argsort(np.isnan(every["lower"].values), kind="stable")[::-1]
    position = {rows[k]: k for k in order.tolist()}
    return every.isel(name=[position[identity] for identity in identities])


def _likelihood_ratio(
    separate: dict[str, Fit], combined: Combined, optimum: Optimum, shared: xr.Dataset
) -> tuple[float, int, float]:
    statistic = 2 * (optimum.value - sum(fit.objective for fit in separate.values()))
    # Sharing cannot remove more parameters than it merges, though a boundary may hide one more from the joint fit.
    merged = sum(map(len, combined.places)) - len(combined.coordinates)
    df = min(merged, sum(fit.n_parameters for fit in separate.values()) - optimum.n_parameters)
    if statistic < -2 * SAME_OPTIMUM:
        warn("The joint fit is better than the separate ones, so there is no test: fit those again with more --starts.")
        return statistic, df, np.nan
    if not optimum.converged or not all(fit.converged for fit in separate.values()):
        warn("A fit did not converge, so there is no test of the sharing.")
        return statistic, df, np.nan
    if df < 1:
        if shared.sizes["name"]:
            warn("The sharing removes no estimable parameter, so the data cannot test it.")
        return max(statistic, 0.0), df, np.nan
    if (shared["note"] == BOUNDARY).any():
        warn("A shared value is on a boundary, where the test's p-value tends to be too large.")
    return max(statistic, 0.0), df, float(chdtrc(df, max(statistic, 0.0)))
