"""The options that say where long work runs."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from hmmcr.support import limits

if TYPE_CHECKING:
    from hmmcr.support.executors import Workers


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Everything that `executor_of` reads."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="the most cores to use here (default: all)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


@contextmanager
def executor_of(args: argparse.Namespace) -> Iterator["Workers"]:
    """What `executor=` takes: None if neither option is given."""
    if args.workers is not None:
        limits.check_count("--workers", args.workers, 1)
    if args.scheduler is None:
        yield args.workers
        return
    from hmmcr.support.executors import cluster

    with cluster(args.scheduler) as executor:
        yield executor
