# ruff: noqa: F401, F811  (fixtures are imported)
"""Against a real Dask scheduler, with worker processes on loopback."""

import os
import signal
from dataclasses import replace

import pytest
import xarray as xr
from storage.fishery import (
    own_strategy,
    plain_report,
    summary,
    write_study,
)

import bayes_mice as bm
from bayes_mice.cli import main
from bayes_mice.errors import InputError
from bayes_mice.workers import connected, spread

distributed = pytest.importorskip("dask.distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    scratch = str(tmp_path_factory.mktemp("dask"))
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=scratch, **options
        ) as cluster,
        connected(cluster.scheduler_address) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def futures(folder):
    return replace(bm.sample_futures(bm.assume(bm.load(folder), 1), 20_000, 2), chunk_size=256)


def test_work_runs_in_other_processes_and_comes_back_in_order(client):
    answers = spread(lambda shared, item: (shared["add"] + item, os.getpid()), {"add": 10}, range(8), client)
    assert [value for value, _ in answers] == list(range(10, 18))
    assert os.getpid() not in {process for _, process in answers}


@pytest.mark.parametrize("strategy", ["status-quo", own_strategy()], ids=["built in", "own"])
def test_a_cluster_scores_every_future_as_this_machine_does(client, futures, strategy):
    with distributed.get_task_stream(client) as tasks:
        remote = bm.evaluate(futures, strategy, client=client)
    xr.testing.assert_identical(remote.outcomes, bm.evaluate(futures, strategy).outcomes)
    assert len(tasks.data) > 2 and 0 < remote.robustness < 1


def test_the_command_optimises_on_a_cluster_as_it_does_alone(client, folder, tmp_path, plain_report):
    command = ["run", str(folder), "--no-calibration", "--quick", "--no-analyses", "--strategy", "max-yield"]
    with distributed.get_task_stream(client) as tasks:
        for out, more in (("alone", []), ("spread", ["--scheduler", client.scheduler.address])):
            with pytest.raises(SystemExit, match=r"^0$"):
                main([*command, "--out", str(tmp_path / out), *more])
    assert summary(tmp_path / "spread")["strategies"] == summary(tmp_path / "alone")["strategies"]
    assert len(tasks.data) > 2


def test_an_address_that_is_no_schedulers_is_refused(client):
    with (
        pytest.raises(InputError, match="--scheduler"),
        connected(client.scheduler.address.replace("tcp", "tpc")),
    ):
        pass


def test_a_worker_killed_midway_changes_no_number(client, futures, tmp_path):
    mark = tmp_path / "killed"

    class DiesOnce(distributed.WorkerPlugin):
        """Kills its own process as it starts on more work, while it holds finished work."""

        finished = 0

        def transition(self, key, start, finish, **more):
            self.finished += start == "executing" and "shared" not in key
            if finish == "executing" and self.finished:
                try:
                    mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(DiesOnce(), name="dies-once")
    remote = bm.evaluate(futures, own_strategy(), client=client)
    assert mark.exists()
    xr.testing.assert_identical(remote.outcomes, bm.evaluate(futures, own_strategy()).outcomes)
