"""Reading the saved fits and posteriors that a command is given."""

from pathlib import Path
from typing import TYPE_CHECKING

from hmmcr.support.errors import HmmcrError

if TYPE_CHECKING:
    from hmmcr.bayes.posterior import Posterior
    from hmmcr.fitting.fitted_model import Fit


def load_fit(path: str) -> "Fit":
    """A saved fit. A posterior is refused."""
    from hmmcr.api import load
    from hmmcr.fitting.fitted_model import Fit

    fit = load(path)
    if not isinstance(fit, Fit):
        raise HmmcrError(f"{path}: this command needs a single fit, saved by `hmmcr fit --out`.")
    return fit


def load_fits(paths: list[str]) -> dict[str, "Fit"]:
    """Saved fits, labelled by their files' names."""
    return {label: load_fit(path) for label, path in _by_file_name(paths).items()}


def load_fits_or_posteriors(paths: list[str]) -> dict[str, "Fit | Posterior"]:
    """Saved results of either kind, labelled by their files' names."""
    from hmmcr.api import load

    return {label: load(path) for label, path in _by_file_name(paths).items()}


def _by_file_name(paths: list[str]) -> dict[str, str]:
    """Each path under its file's name. If any repeat, all are numbered."""
    labels = [Path(path).stem for path in paths]
    if len({label.casefold() for label in labels}) < len(labels):
        labels = [f"{number}-{label}" for number, label in enumerate(labels, start=1)]
    return dict(zip(labels, paths, strict=True))


def load_rival_fits(paths: list[str]) -> dict[str, "Fit"]:
    """Saved fits of one catalogue, labelled by their paths, as a ranking shows them."""
    from hmmcr.selection.same_data import labelled

    return {label: load_fit(path) for label, path in zip(labelled(paths), paths, strict=True)}


def refuse_repeats(paths: list[str]) -> None:
    """A fit that is given twice would be drawn over itself."""
    if len(set(paths)) < len(paths):
        raise HmmcrError("The same fit is given twice.")
