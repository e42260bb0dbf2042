"""Runs that are interrupted, killed, starved of disk, or sent to a cluster."""

import errno
import json
import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from helpers import KAU, kau, needs_posix, refused, results_of, scores_of, smooth_table, write
from local_cluster import free_port, local_cluster, wait_for
from plants import recording

CONFIG = """
data: {file: table.csv, target: y}
models:
  tree: {addends: [5, 9], solver: {name: descent, epochs: 500}}
  default: {solver: {epochs: 10}}
  rival: {estimator: sklearn.tree.ExtraTreeRegressor}
protocol: {folds: 4, repeats: 3}
"""


@pytest.fixture
def config():
    write(smooth_table(500))
    Path("c.yaml").write_text(CONFIG)
    return "c.yaml"


def start(*arguments):
    """A run in a process of its own, once it has recorded a few fits."""
    command = [*KAU, "run", *arguments, "--out", "broken", "--json"]
    # A shell's background job ignores Ctrl-C, and a child would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, previous)
    wait_for(lambda: len(recorded()) >= 3 or process.poll() is not None)
    return process


def recorded():
    return sorted(Path().glob("broken/*/fits/*.npz"))


@needs_posix
@pytest.mark.parametrize(("how", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_run_resumes_to_the_numbers_of_an_unbroken_one(config, how, code):
    process = start(config, "--jobs", "2", "--seed", "4")
    assert not psutil.Process(process.pid).children()
    process.send_signal(signal.Signals[how])
    _, errors = process.communicate()
    assert process.returncode == code
    assert "Traceback" not in errors, errors
    assert ("--resume" in errors) == (how == "SIGINT")
    folder, done = recorded()[0].parent.parent, len(recorded())
    assert f"Resuming: {done} of 48" in kau("run", "--resume", folder).stderr
    resumed, whole = results_of("run", "--resume", folder), results_of("run", config, "--seed", 4)
    assert scores_of(resumed) == scores_of(whole)
    texts = [(run["folder"] / "predictions.csv").read_text() for run in (resumed, whole)]
    assert texts[0] == texts[1]


def fill_disk_after(writes, monkeypatch):
    room = iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize("writes", [4, 18], ids=["among the fits", "among the results"])
def test_a_full_disk_loses_no_work_and_a_changed_run_is_refused(config, monkeypatch, writes):
    quick = ("--repeats", 1, "--jobs", 1, "--set", "models.tree.solver.epochs=3")
    with monkeypatch.context() as patch:
        fill_disk_after(writes, patch)
        assert "No space left" in kau("run", config, *quick, "--out", "broken", code=1).stderr
    assert len([path for path in Path("broken").rglob("*") if path.is_file()]) == writes

    assert "the config has changed" in refused("run", "--resume", "broken", "--seed", 1)
    Path(config).write_text(CONFIG.replace("folds: 4", "folds: 5"))
    assert "the config has changed" in refused("run", "--resume", "broken")
    Path(config).write_text("# A comment changes nothing.\n" + CONFIG)
    write(smooth_table(500, seed=1))
    assert "the data has changed" in refused("run", "--resume", "broken")
    write(smooth_table(500))
    recorded()[0].write_bytes(b"damaged")
    resumed = results_of("run", "--resume", "broken")
    assert scores_of(resumed) == scores_of(results_of("run", config, *quick))


@pytest.fixture
def cluster(tmp_path):
    with local_cluster(tmp_path / "cluster.log") as started:
        yield started


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(config, cluster):
    address, (_, worker, _) = cluster
    process = start(config, "--scheduler", address)
    worker.kill()
    assert len(recorded()) < 40
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    remote = json.loads((Path(json.loads(output)["folder"]) / "results.json").read_text())
    assert scores_of(remote) == scores_of(results_of("run", config))


def test_a_lost_scheduler_leaves_a_run_that_resumes(config, cluster):
    address, (scheduler, *_) = cluster
    process = start(config, "--scheduler", address)
    scheduler.kill()
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "scheduler was lost" in errors
    assert "Traceback" not in errors, errors
    assert results_of("run", "--resume", "broken")["models"]["default"]["status"] == "ok"


@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_an_unreachable_scheduler_is_a_clear_error(config, scheme):
    command = [*KAU, "run", config, "--scheduler", f"{scheme}://127.0.0.1:{free_port()}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: No Dask scheduler answers")
    assert "Traceback" not in done.stderr
    assert not Path("results").exists()


@needs_posix
def test_dynamic_fits_stop_on_ctrl_c_and_resume_on_a_cluster(cluster):
    write(recording(300))
    Path("c.yaml").write_text(
        "data: {file: table.csv, target: y}\n"
        "models: {default: {kind: dynamic, solver: {effort: 0.02}}}\n"
        "protocol: {folds: 3, repeats: 2}\n"
    )
    process = start("c.yaml", "--jobs", "2")
    process.send_signal(signal.SIGINT)
    errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors) == (130, False), errors
    resumed = results_of("run", "--resume", recorded()[0].parent.parent, "--scheduler", cluster[0])
    assert scores_of(resumed) == scores_of(results_of("run", "c.yaml"))
