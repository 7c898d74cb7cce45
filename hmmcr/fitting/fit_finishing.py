"""A fit's tables, and the last steps in making them: simulating the errors, and counting the animals alive.

These steps can cost more than the fit itself, and model sets, studies and bootstraps seldom need them. So they wait
until the tables are read; `fitted_model.finish` then takes them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.abundance import sandwich
from hmmcr.abundance.counter import Realised
from hmmcr.abundance.realised import realised_numbers
from hmmcr.abundance.simulated_errors import Rebinder, SimulatedErrors, Trials, trials
from hmmcr.estimates.intervals import Uncertainty
from hmmcr.estimates.prediction import Estimate
from hmmcr.estimates.quantities import DERIVED
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.executors import Workers
from hmmcr.tape.terms import Array


class FitTables(NamedTuple):
    """A fit's results. Until it is finished, it has only the first two, with the Hessian's errors."""

    estimates: xr.Dataset
    abundance: xr.Dataset | None
    """None under the conditional likelihood."""
    is_finished: bool = False
    steps: Array | None = None
    """The errors of the coordinates in simulated populations."""
    realised: Realised | None = None
    present: xr.Dataset | None = None
    """With repeat visits under the conditional likelihood, the animals present."""


def trials_of_each(rebinders: Sequence[Rebinder], seed: int, executor: Workers) -> list[Trials] | None:
    """Simulated populations for each of the fits; or None, with a warning, if too few can be simulated."""
    try:
        # Other random draws of a fit have seeds that start [seed, 0].
        return [trials(rebind, [seed, number], executor) for number, rebind in enumerate(rebinders, start=1)]
    except HmmcrError as error:
        warn(
            f"Errors could not be simulated: {error} So they take lives as independent. The intervals of expected "
            "numbers are then too narrow, and those of realised numbers are rough."
        )
        return None


def with_simulated_errors(tables: FitTables, uncertainty: Uncertainty, errors: SimulatedErrors) -> FitTables:
    """The tables, with simulated errors in place of the Hessian's for numbers of animals."""
    estimates, abundance = sandwich.rescaled_tables(uncertainty, errors.steps, tables.estimates, tables.abundance)
    return tables._replace(estimates=estimates, abundance=abundance, steps=errors.steps)


def with_animals_counted(
    tables: FitTables, uncertainty: Uncertainty, errors: SimulatedErrors | None, seed: int
) -> FitTables:
    """The tables of a fit by the population likelihood, with its realised numbers."""
    assert tables.abundance is not None
    realised = realised_numbers(uncertainty, tables.abundance, tables.estimates, errors, seed)
    return tables._replace(realised=realised)


def with_realised_rows(estimates: xr.Dataset, realised: Realised) -> xr.Dataset:
    """The estimates, followed by each derived number of the animals alive, such as `realised(growth_rate)`."""
    rows = realised.single[list(Estimate._fields)]
    count = rows.sizes["name"]
    rows = rows.assign_coords(kind=("name", np.full(count, DERIVED)), link=("name", np.full(count, "identity")))
    return xr.concat([estimates, rows], "name")
