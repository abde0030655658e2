"""A real Dask scheduler and two workers, on the loopback interface only."""

import json
import pickle
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from vbmi_cli.messages import RunError
from vbmi_cli.parallel import dask_cluster as cluster_module
from vbmi_cli.parallel.executors import run_tasks
from vbmi_cli.parallel.versions import installed_versions

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, wait_until, reference):
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".") for _ in "ab"]
        address = json.loads(wait_until(file.read_text))["address"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(file=file, address=address, workers=workers, client=client)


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
    monkeypatch.setattr(cluster_module, "installed_versions", lambda: installed_versions() | {"vbmi": "99"})
    result = vbmi(*survey.impute, "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert f"vbmi {installed_versions()['vbmi']}, not 99" in result.stderr
    assert not survey.out.exists()


def test_a_worker_that_joins_late_is_checked_too():
    task = pickle.dumps((3, installed_versions() | {"numpy": "0.1"}))
    _, error = cluster_module._run_task((pow, 2), task)
    assert isinstance(error, RunError)
    assert "not 0.1" in str(error)


def test_required_encryption_is_honoured(vbmi, cluster, survey):
    import dask

    with dask.config.set({"distributed.comm.require-encryption": True}):
        result = vbmi(*survey.impute, "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert "encryption required" in result.stderr


def test_an_absent_scheduler_is_a_clear_error(vbmi, survey, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster_module, "SECONDS_TO_CONNECT", 0.3)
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
