"""Running numbered replicates, with a record on disk from which interrupted work resumes.

The record has one line of JSON to say what work it is of, then one for each replicate as it finishes.
"""

import hashlib
import json
from collections.abc import Callable
from numbers import Integral
from pathlib import Path
from typing import Any

from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.fitting.netcdf import as_json
from hmmcr.support.errors import HmmcrError
from hmmcr.support.executors import Outcome, Workers, run_tasks
from hmmcr.support.files import PathLike, check_writable, write_text

RECORD_FORMAT = 1


def identity_of(fit: Fit) -> list[Any]:
    """All of a fit that its replicates depend on. Records hold a digest of it, so a change here disowns them all."""
    catalogue = fit.catalogue
    columns: list[Any] = [catalogue.events, catalogue.counts, catalogue.intervals, *catalogue.covariates.values()]
    return [
        fit.model.to_toml(),
        fit.settings.as_plain(),
        catalogue.fingerprint,
        [column.tolist() for column in columns],
        uncertainty_of(fit).point.tolist(),
    ]


# A standard deviation needs two replicates. All are held in memory, so a number that must be a slip is refused at once.
FEWEST_REPLICATES = 2
MOST_REPLICATES = 100_000


def run_replicates(
    task: Callable[[int], Any], count: int, executor: Workers, path: PathLike | None, identity: Any
) -> list[Outcome]:
    """The outcome of `task` for each number below `count`. `identity` is all that those depend on, in plain values.

    Replicates that the record at `path` holds are not run again, so a larger `count` extends finished work.
    """
    if not isinstance(count, Integral) or not FEWEST_REPLICATES <= count <= MOST_REPLICATES:
        raise HmmcrError(
            f"replicates: give a whole number from {FEWEST_REPLICATES} to {MOST_REPLICATES:,}, not {count!r}."
        )
    record = None
    outcomes = {}
    if path is not None:
        record = _Record(check_writable(path), identity)
        outcomes = record.read()
    to_run = [number for number in range(count) if number not in outcomes]

    def keep(position: int, outcome: Outcome) -> None:
        number = to_run[position]
        outcomes[number] = outcome
        if record is not None and not outcome.lost:  # one that the executor lost is worth another try
            record.add(number, outcome)

    run_tasks(task, to_run, executor, "Simulating and fitting", keep)
    return [outcomes[number] for number in range(count)]


class _Record:
    """The file of finished replicates."""

    def __init__(self, path: Path, identity: Any) -> None:
        digest = hashlib.sha256(as_json(identity).encode()).hexdigest()
        self._path = path
        self._heading = json.dumps({"hmmcr_replicates": RECORD_FORMAT, "of": digest}) + "\n"
        self._unwritten: list[str] = []

    def read(self) -> dict[int, Outcome]:
        """The outcomes by number. A last line that an interruption cut short is removed from the file."""
        if not self._path.exists():
            return {}
        try:
            text = self._path.read_text(encoding="utf-8", errors="replace")
        except OSError as error:
            raise HmmcrError(f"{self._path}: cannot be read: {error.strerror or error}.") from error
        if not text.startswith(self._heading):
            raise HmmcrError(
                f"{self._path}: this is not the record of the same work: the model, values, design, options and seed "
                "must all be as they were. Remove it, or give another name."
            )

        *lines, cut_short = text.removeprefix(self._heading).split("\n")
        outcomes = {}
        for line_number, line in enumerate(lines, start=2):
            try:
                entry = json.loads(line)
                outcome = Outcome(value=entry["value"], error=entry["error"], warnings=entry["warnings"])
                outcomes[entry["replicate"]] = outcome
            except (ValueError, KeyError, TypeError):
                message = f"{self._path}, line {line_number}: damaged. Remove that line to run it again."
                raise HmmcrError(message) from None
        if cut_short:
            write_text(self._path, text.removesuffix(cut_short))
        return outcomes

    def add(self, number: int, outcome: Outcome) -> None:
        """Append one outcome. The file is not begun until a replicate succeeds."""
        entry = {"replicate": number, "error": outcome.error, "warnings": outcome.warnings, "value": outcome.value}
        self._unwritten.append(as_json(entry) + "\n")
        if not self._path.exists():
            if outcome.error is not None:
                return  # a mistake that fails every replicate leaves no record to stand in the way of its correction
            write_text(self._path, self._heading)
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write("".join(self._unwritten))
        except OSError as error:
            raise HmmcrError(f"{self._path}: cannot be written: {error.strerror or error}.") from error
        self._unwritten.clear()
