"""Whether two fits have independent errors, as a difference's interval and a joint likelihood both assume."""

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.loans import loans_in
from hmmcr.tape.terms import Array

ONE_DONOR = "borrow from the same donor"


def dependence(one: Fit, other: Fit) -> str | None:
    """Why two fits' errors are correlated, if they are, in words that follow the names of the two."""
    if same_animals(one.catalogue, other.catalogue):
        return "are fits to the same animals"
    if other.catalogue.fingerprint in one.settings.joint_with or one.catalogue.fingerprint in other.settings.joint_with:
        return "are linked by a joint fit"
    if other.catalogue.fingerprint in donors_of(one) or one.catalogue.fingerprint in donors_of(other):
        return "are linked by borrowing"
    if set(donors_of(one)) & set(donors_of(other)):
        return ONE_DONOR
    return None


def donors_of(fit: Fit) -> list[str]:
    """The fingerprints of the catalogues that it borrows from, at first or second hand, each once."""
    fingerprints: list[str] = []
    for loan in loans_in(fit.model.about):
        fingerprints += loan.fingerprints
    return list(dict.fromkeys(fingerprints))


# Ids alone prove nothing, since they may be row numbers, so the animals with the same id must have the same sightings.
# A few could agree by chance; and not all need agree, since two versions of one catalogue differ by corrections.
FEWEST_IN_COMMON = 5
LEAST_SHARE_ALIKE = 0.9


def same_animals(one: Catalogue, other: Catalogue) -> bool:
    """The same histories, or ids in common that were mostly seen in the same years."""
    if one.fingerprint == other.fingerprint:
        return True
    _, rows_in_one, rows_in_other = np.intersect1d(one.ids, other.ids, return_indices=True)
    _, years_in_one, years_in_other = np.intersect1d(one.years, other.years, return_indices=True)
    seen_in_one = _animals_seen(one, rows_in_one, years_in_one)
    seen_in_other = _animals_seen(other, rows_in_other, years_in_other)

    # Histories with one sighting agree too easily to count.
    is_resighted = (np.count_nonzero(seen_in_one, axis=1) > 1) | (np.count_nonzero(seen_in_other, axis=1) > 1)
    if is_resighted.sum() < FEWEST_IN_COMMON:
        return False
    is_alike = (seen_in_one == seen_in_other).all(axis=1)
    return bool(is_alike[is_resighted].mean() >= LEAST_SHARE_ALIKE)


def _animals_seen(catalogue: Catalogue, rows: Array, years: Array) -> Array:
    """(row, year): the number of animals that the row stands for where it has a sighting, and otherwise zero."""
    is_seen = catalogue.events[np.ix_(rows, years)] > 0
    return np.where(is_seen, catalogue.counts[rows, None], 0)
