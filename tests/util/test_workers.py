# ruff: noqa: F401, F811  (fixtures are imported)
"""Against a real Dask scheduler, with worker processes on loopback."""

import contextlib
import os
import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies_for_tests import simulated_stock
from workflow.fishery import calibrated, out, own_strategy, plain_report, study_folder, summary, write_study

import bayes_mice as bm
from bayes_mice._util.errors import InputError
from bayes_mice._util.workers import as_finished, connected, distribute
from bayes_mice.cli import main

distributed = pytest.importorskip("dask.distributed")
psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.slow


@contextlib.contextmanager
def started(scratch, workers, **scheduler):
    # With no dashboard Dask still serves a health page, which is kept on loopback too.
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, **scheduler},
            local_directory=str(scratch),
        ) as cluster,
        connected(cluster.scheduler_address) as client,
    ):
        yield cluster, client


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with started(tmp_path_factory.mktemp("dask"), 2) as pair:
        yield pair


def scaled(shared_cluster, workers):
    cluster, client = shared_cluster
    cluster.scale(workers)
    cluster.sync(cluster._correct_state)
    client.wait_for_workers(workers, timeout=120)
    return client


@pytest.fixture
def client(shared_cluster):
    return scaled(shared_cluster, 2)


@pytest.fixture
def one_worker(shared_cluster):
    """For work whose cost is the compiling, which each worker repeats."""
    return scaled(shared_cluster, 1)


@contextlib.contextmanager
def counting(client):
    """The pieces of work that the workers finished within the block."""
    keys = []
    with distributed.get_task_stream(client) as tasks:
        yield keys
    keys += [task["key"] for task in tasks.data if "shared" not in task["key"]]


def command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


@pytest.fixture(scope="module")
def futures(tmp_path_factory):
    study = bm.load(write_study(tmp_path_factory.mktemp("study")))
    return replace(bm.sample_futures(bm.assume(study, 1), 12_000, 2), chunk_size=256)


def test_work_runs_in_other_processes_on_loopback_and_comes_back_in_order(client):
    answers = distribute(
        lambda shared, item: (shared["add"] + item, os.getpid()), {"add": 10}, range(8), client
    )
    assert [value for value, _ in answers] == list(range(10, 18))
    workers = {process for _, process in answers}
    assert os.getpid() not in workers
    sockets = [
        one for process in (*workers, os.getpid()) for one in psutil.Process(process).net_connections()
    ]
    assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


@pytest.mark.parametrize("strategy", ["status-quo", own_strategy()], ids=["built in", "own"])
def test_a_cluster_scores_every_future_as_this_machine_does(client, futures, strategy):
    with counting(client) as pieces:
        remote = bm.evaluate(futures, strategy, client=client)
    xr.testing.assert_identical(remote.outcomes, bm.evaluate(futures, strategy).outcomes)
    assert len(pieces) > 2 and 0 < remote.robustness < 1


@pytest.mark.parametrize("way", ["distribute", "as_finished"])
def test_a_new_workers_first_task_is_in_float64(way, tmp_path):
    def precision(*_):
        import jax.numpy as jnp

        return str(jnp.ones(1).dtype)

    with started(tmp_path, 1) as (_, client):
        if way == "distribute":
            assert distribute(precision, None, [0], client) == ["float64"]
        else:
            assert list(as_finished([("first", precision)], client)) == [("first", "float64")]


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


def test_the_command_climbs_from_each_start_on_a_cluster_as_it_does_alone(
    one_worker, study_folder, out, plain_report
):
    # So few futures make one chunk, which is scored here: the workers get only the optimiser's starts.
    options = {"calibration": False, "quick": True, "analyses": False, "strategies": ["max-yield"]}
    flags = ["--no-calibration", "--quick", "--no-analyses", "--strategy", "max-yield"]
    with counting(one_worker) as pieces:
        status = command(
            "run", study_folder, *flags, "--out", out, "--scheduler", one_worker.scheduler.address
        )
    assert status == 0 and len(pieces) >= 2
    assert summary(out)["strategies"] == bm.run(study_folder, progress=False, **options).summary["strategies"]


def test_the_command_peels_and_refits_on_a_cluster_as_it_does_alone(
    one_worker, calibrated, out, plain_report
):
    flags = ["--peels", 2, "--refits", 2, "--quick", "--scheduler", one_worker.scheduler.address]
    with counting(one_worker) as pieces:
        assert command("diagnose", out, *flags) == 0
    assert len(pieces) == 4
    alone = bm.diagnose(calibrated.fit, peels=2, refits=2, seed=1, quick=True, progress=False)
    remote = bm.open_results(out).tree["checks"]
    for name in ("retrospective", "hindcast", "self_test"):
        assert alone[name].data_vars
        xr.testing.assert_equal(remote[name].to_dataset(), alone[name])


def test_a_batch_on_a_cluster_gives_each_stock_the_fit_that_it_gets_alone(one_worker):
    table = pd.concat([simulated_stock("a", 0), simulated_stock("b", 1).iloc[2:]])
    with counting(one_worker) as pieces:
        remote = bm.batch(table, quick=True, progress=False, client=one_worker)
    assert len(pieces) == 2
    own = table[table.stock == "b"].rename(columns={"year": "time"})
    study = bm.load(tables={kind: own[["time", kind]] for kind in ("catch", "index")})
    alone = bm.calibrate(study, 1, quick=True, progress=False)
    in_threads = bm.batch(table, quick=True, progress=False)
    for batch in (remote, in_threads):
        np.testing.assert_array_equal(batch.fit("b").draws("K"), alone.draws("K"))


def test_a_backtest_on_a_cluster_has_the_forecasts_of_one_made_here(one_worker):
    table = pd.concat([simulated_stock("a", 0), simulated_stock("b", 1)])
    with counting(one_worker) as pieces:
        remote = bm.backtest(table, 3, quick=True, progress=False, client=one_worker)
    assert len(pieces) == 2
    pd.testing.assert_frame_equal(
        remote.forecasts, bm.backtest(table, 3, quick=True, progress=False).forecasts
    )


def test_tasks_in_threads_stop_when_nobody_waits_for_them(monkeypatch):
    monkeypatch.setattr("bayes_mice._util.runtime.cores", lambda: 2)
    running, steps = threading.Event(), iter(range(12_000))

    def endless(tell):
        for _ in steps:
            running.set()
            tell("Working", 0, None)
            time.sleep(0.01)

    done = as_finished([("endless", endless), ("quick", lambda _: running.wait())], None)
    assert next(done) == ("quick", True)
    done.close()
    assert next(steps, None) is not None


def test_a_worker_with_another_version_is_refused(one_worker, monkeypatch):
    monkeypatch.setattr("bayes_mice._util.workers.__version__", "0.0.0")
    with pytest.raises(InputError, match=f"a worker has bayes-mice {bm.__version__}, and this process 0.0.0"):
        distribute(max, 0, [1], one_worker)


def test_an_address_that_is_no_schedulers_is_refused(one_worker):
    with (
        pytest.raises(InputError, match="--scheduler"),
        connected(one_worker.scheduler.address.replace("tcp", "tpc")),
    ):
        pass


def test_work_that_kills_its_workers_is_an_error_with_a_cause(tmp_path):
    with (
        started(tmp_path, 1, allowed_failures=0) as (_, client),
        pytest.raises(ConnectionError, match="killed worker after worker"),
    ):
        distribute(lambda shared, item: os._exit(1), None, [1], client)


def test_a_lost_scheduler_is_an_error_with_a_cause(tmp_path):
    with started(tmp_path, 0) as (cluster, client):
        arrived = threading.Event()

        class Watch(distributed.SchedulerPlugin):
            def update_graph(self, scheduler, **more):
                arrived.set()

        cluster.scheduler.add_plugin(Watch())
        closing = threading.Thread(target=lambda: arrived.wait(120) and cluster.close())
        closing.start()
        for _ in ("during the work", "after it"):
            with pytest.raises(ConnectionError, match="Dask scheduler"):
                distribute(max, 0, [1], client)
            closing.join()
