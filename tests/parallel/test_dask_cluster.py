"""A real Dask scheduler and two workers, on the loopback interface only."""

import json
import pickle
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from vbmi_cli.messages import RunError
from vbmi_cli.parallel import dask_cluster, dask_connection, dask_workers
from vbmi_cli.parallel.executors import run_tasks
from vbmi_cli.parallel.versions import engine_fingerprint, installed_versions

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
WORKER = ("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, wait_until, reference):
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments, program=("-m", "dask")):
            command = [sys.executable, *program, *arguments, *LOOPBACK, "--scheduler-file", file]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start(*WORKER) for _ in "ab"]
        address = json.loads(wait_until(file.read_text))["address"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(file=file, address=address, workers=workers, client=client, start=start)


def test_a_cluster_gives_the_same_bytes_and_keeps_no_data(
    vbmi, cluster, survey, contents, reference, wait_until
):
    result = vbmi(*survey.impute, "--scheduler", cluster.address, "-q")
    assert (result.exit_code, result.stderr) == (0, "")
    assert contents(survey.out) == reference
    wait_until(lambda: not any(cluster.client.has_what().values()))


def test_simulate_gives_the_same_results_on_a_cluster(vbmi, cluster, survey, tmp_path, monkeypatch):
    monkeypatch.setattr("vbmi_cli.simulation.study_folder.draw_figures", lambda *_: {})
    study = "simulate", survey.data, "-c", survey.spec, "-r", 3, "-m", 2, "-q"
    assert vbmi(*study, "-o", tmp_path / "here", "-j", 1).exit_code == 0
    assert vbmi(*study, "-o", tmp_path / "there", "--scheduler", cluster.address).exit_code == 0
    assert (tmp_path / "there/results.csv").read_bytes() == (tmp_path / "here/results.csv").read_bytes()


def test_the_shared_data_reach_each_worker_once(cluster):
    def identify(shared, item):
        return distributed.get_worker().address, id(shared)

    seen = {}
    for item, result in run_tasks(identify, bytearray(100_000), range(12), 1, cluster.address):
        seen[item] = result
        cluster.client.amm.run_once()  # drops spare replicas, as the scheduler does every few seconds
    assert sorted(seen) == list(range(12))
    assert len(set(seen.values())) == len({worker for worker, _ in seen.values()}) == 2


def test_a_tasks_own_error_is_raised(cluster):
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(divmod, 1, [1, 0], 1, cluster.address))


def test_a_version_mismatch_is_refused(vbmi, cluster, survey, monkeypatch):
    monkeypatch.setattr(dask_workers, "installed_versions", lambda: installed_versions() | {"vbmi": "99"})
    result = vbmi(*survey.impute, "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert f"vbmi {installed_versions()['vbmi']}, not 99" in result.stderr
    assert not survey.out.exists()


def test_another_engine_is_refused(vbmi, cluster, survey, monkeypatch):
    monkeypatch.setattr(dask_workers, "engine_fingerprint", lambda: "edited")
    result = vbmi(*survey.impute, "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert f"engine {engine_fingerprint()}, not edited" in result.stderr


@pytest.mark.parametrize("name", ["numpy", "engine"])
def test_a_task_checks_the_worker_that_it_lands_on(name):
    task = pickle.dumps((3, dask_workers.cluster_versions() | {name: "0.1"}))
    _, error = dask_cluster._run_task((pow, 2), task)
    assert isinstance(error, RunError)
    assert "not 0.1" in str(error)


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("import sys; sys.modules['vbmi_cli'] = None", "cannot run vbmi"),
        ("import vbmi_cli.parallel.versions as v; v.engine_fingerprint = lambda: 'old'", "engine old, not"),
    ],
    ids=["no vbmi", "another engine"],
)
def test_a_worker_that_joins_late_is_checked_too(cluster, wait_until, setup, message):
    results = run_tasks(lambda seconds, _: time.sleep(seconds), 0.1, range(600), 1, cluster.address)
    next(results)
    late = cluster.start(*WORKER, program=("-c", f"{setup}; from dask.__main__ import main; main()"))
    try:
        with pytest.raises(RunError, match=f"worker.*{message}"):
            list(results)
    finally:
        late.kill()
        wait_until(lambda: len(cluster.client.nthreads()) == 2)


@pytest.fixture
def pause(cluster):
    """Set the share of memory at which workers pause, so that Dask's own monitor pauses them."""

    def set_share(share, workers=None):
        def change(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = share

        cluster.client.run(change, workers=workers)

    yield set_share
    set_share(0.999)


def test_a_cluster_that_has_paused_says_so_and_is_given_up(
    vbmi, cluster, survey, pause, monkeypatch, wait_until
):
    monkeypatch.setattr(dask_workers, "SECONDS_WITHOUT_WORKERS", 0.1)
    pause(1e-9)
    watch = dask_workers.Watch(cluster.client)
    # Until a worker's next heartbeat, the scheduler takes it to be busy with the last test's task.
    wait_until(lambda: all(state.paused and not state.executing for state in watch.look().values()))
    result = vbmi(*survey.impute, "--scheduler", cluster.address)
    assert result.exit_code == 1
    for label in ("Warning", "Error"):
        assert f"{label}: Dask has paused 2 of 2 workers for lack of memory" in result.stderr


def test_a_task_held_by_a_paused_worker_goes_to_another(cluster, pause, monkeypatch, wait_until):
    watch, usable = dask_workers.Watch(cluster.client), dask_workers.Watch.usable
    wait_until(lambda: not any(state.paused for state in watch.look().values()))
    first, second = watch.look()

    def pause_once_seen(self):
        monkeypatch.undo()
        workers = usable(self)
        cluster.client.run(lambda dask_worker: setattr(dask_worker.state, "running", False), workers=[first])
        threading.Timer(1, pause, (1e-9, [first])).start()  # the scheduler hears once it has sent the tasks
        return workers

    monkeypatch.setattr(dask_workers.Watch, "usable", pause_once_seen)
    results = run_tasks(lambda *_: distributed.get_worker().address, None, range(4), 1, cluster.address)
    assert sorted(results) == [(item, second) for item in range(4)]


def test_required_encryption_is_honoured(vbmi, cluster, survey):
    import dask

    with dask.config.set({"distributed.comm.require-encryption": True}):
        result = vbmi(*survey.impute, "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert "encryption required" in result.stderr


def test_an_absent_scheduler_is_a_clear_error(vbmi, survey, monkeypatch, tmp_path):
    monkeypatch.setattr(dask_connection, "SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        for scheduler, message in ((address, "Cannot connect"), (tmp_path / "absent.json", "scheduler file")):
            result = vbmi(*survey.impute, "--scheduler", scheduler)
            assert result.exit_code == 1
            assert message in result.stderr
    assert not survey.out.exists()


def test_a_lost_workers_work_is_redone(vbmi, cluster, survey, contents, wait_until, tmp_path):
    """Last in this file: it leaves the cluster with one worker."""
    made_at_the_kill = []

    def kill_a_worker():
        wait_until((survey.out / "imputation_004.csv").exists)
        cluster.workers[0].kill()
        made_at_the_kill.append(len(list(survey.out.glob("imputation_*"))))

    killer = threading.Thread(target=kill_a_worker, daemon=True)
    killer.start()
    result = vbmi(*survey.impute, "-m", 40, "--scheduler", cluster.file)
    assert result.exit_code == 0, result.stderr
    killer.join()
    assert made_at_the_kill[0] < 40
    vbmi(*survey.impute, "-m", 40, "-o", tmp_path / "local")
    assert contents(survey.out) == contents(tmp_path / "local")
