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

FORMAT = 1
MOST_REPLICATES = 100_000


def identity_of(fit: Fit) -> list[Any]:
    """All of a fit that its replicates depend on."""
    catalogue = fit.catalogue
    columns: tuple[Any, ...] = (catalogue.events, catalogue.counts, catalogue.intervals, *catalogue.covariates.values())
    return [
        fit.model.to_toml(),
        fit.settings.as_plain(),
        catalogue.fingerprint,
        [column.tolist() for column in columns],
        uncertainty_of(fit).point.tolist(),
    ]


def run_replicates(
    task: Callable[[int], Any], count: int, executor: Workers, path: PathLike | None, identity: Any
) -> list[Outcome]:
    """Those that the record holds are not run again, so a larger `count` extends finished work."""
    if not isinstance(count, Integral) or not 2 <= count <= MOST_REPLICATES:
        raise HmmcrError(f"replicates: give a whole number from 2 to {MOST_REPLICATES:,}, not {count!r}.")
    record = None if path is None else _Record(check_writable(path), identity)
    outcomes = record.read() if record else {}
    wanted = [number for number in range(count) if number not in outcomes]

    def keep(position: int, outcome: Outcome) -> None:
        outcomes[wanted[position]] = outcome
        if record and not outcome.lost:
            record.add(wanted[position], outcome)

    run_tasks(task, wanted, executor, "Simulating and fitting", keep)
    return [outcomes[number] for number in range(count)]


class _Record:
    def __init__(self, path: Path, identity: Any) -> None:
        digest = hashlib.sha256(as_json(identity).encode()).hexdigest()
        self.path, self.heading = path, json.dumps({"hmmcr_replicates": FORMAT, "of": digest}) + "\n"
        self.unwritten: list[str] = []

    def read(self) -> dict[int, Outcome]:
        if not self.path.exists():
            return {}
        try:
            text = self.path.read_text("utf-8", "replace")
        except OSError as error:
            raise HmmcrError(f"{self.path}: cannot be read: {error.strerror or error}.") from error
        if not text.startswith(self.heading):
            raise HmmcrError(
                f"{self.path}: this is not the record of the same work: the model, values, design, options and seed "
                "must all be as they were. Remove it, or give another name."
            )
        *lines, unfinished = text.removeprefix(self.heading).split("\n")
        outcomes = {}
        for row, line in enumerate(lines, 2):
            try:
                entry = json.loads(line)
                outcomes[entry["replicate"]] = Outcome(entry["value"], entry["error"], entry["warnings"])
            except (ValueError, KeyError, TypeError):
                raise HmmcrError(f"{self.path}, line {row}: damaged. Remove that line to run it again.") from None
        if unfinished:
            write_text(self.path, text.removesuffix(unfinished))
        return outcomes

    def add(self, number: int, outcome: Outcome) -> None:
        entry = {"replicate": number, "error": outcome.error, "warnings": outcome.warnings, "value": outcome.value}
        self.unwritten.append(as_json(entry) + "\n")
        if not self.path.exists():
            if outcome.error is not None:
                return  # a mistake that fails every replicate leaves no record to stand in the way of its correction
            write_text(self.path, self.heading)
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write("".join(self.unwritten))
        except OSError as error:
            raise HmmcrError(f"{self.path}: cannot be written: {error.strerror or error}.") from error
        self.unwritten.clear()
