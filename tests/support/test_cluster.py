"""A real Dask cluster on loopback."""

import json
import threading
import time

import distributed
import pytest
import xarray as xr

import hmmcr
from hmmcr.support import executors
from hmmcr.support.spelling import on_command_line
from tests.helpers import run

VALUES = {"phi": 0.7, "p": 0.6}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, silence_logs=50, **LOOPBACK
    ) as made:
        yield made


def test_a_study_survives_a_worker_that_is_killed_midway(cluster, tmp_path):
    record = tmp_path / "record"
    count = 24
    done_when_killed = []
    victim = next(iter(cluster.workers.values()))

    def replicates_done():
        if not record.exists():
            return 0
        return record.read_text().count("\n") - 1  # the first line is no replicate

    def kill_midway():
        while replicates_done() < 2:
            time.sleep(0.002)
        victim.status = distributed.Status.closing_gracefully  # so that its nanny does not start another
        cluster.loop.add_callback(victim.process.process.kill)
        done_when_killed.append(replicates_done())

    threading.Thread(target=kill_midway, daemon=True).start()
    design = {"seed": 3, "replicates": count, "releases": 20, "starts": 1}
    remote = hmmcr.study("cjs", VALUES, (1, 6), record=record, executor=cluster.scheduler_address, **design)
    local = hmmcr.study("cjs", VALUES, (1, 6), executor=1, **design)
    assert 2 <= done_when_killed[0] < count
    assert len(cluster.scheduler.workers) == 1
    assert not remote.failures
    xr.testing.assert_identical(remote.replicates.estimates, local.replicates.estimates)


def test_the_command_takes_an_address(cluster, tmp_path):
    (tmp_path / "values.json").write_text(json.dumps(VALUES))
    command = ("study", "cjs", "--params", tmp_path / "values.json", "--years", "1:5", "--replicates", 2, "--json")
    remote = run(*command, "--scheduler", cluster.scheduler_address)
    local = run(*command, "--workers", 1)
    assert remote.json == local.json


def test_a_scheduler_that_has_gone_is_named(monkeypatch):
    with distributed.LocalCluster(n_workers=0, silence_logs=50, **LOOPBACK) as gone:
        address = gone.scheduler_address
        with pytest.warns(hmmcr.HmmcrWarning, match="no workers"), executors.cluster(address):
            pass
    monkeypatch.setattr(executors, "CONNECTION_SECONDS", 0.2)
    with pytest.raises(hmmcr.HmmcrError, match=f"^executor: cannot reach {address}"):
        executors.run_tasks(abs, [1], address)
    with pytest.raises(hmmcr.HmmcrError, match=f"^scheduler: cannot reach {address}"), on_command_line():
        executors.run_tasks(abs, [1], address)
