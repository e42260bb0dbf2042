"""One fit on a Dask cluster, from files and from a Dask frame."""

import subprocess
import sys
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client
from helpers import KAU, STREAMED, caches, kau, refused, sales, smooth_table, write, write_parts
from local_cluster import local_cluster, wait_for

from kaurysohn import FitError, InputError, UrysohnTreeClassifier, UrysohnTreeRegressor
from kaurysohn.support.dask import connect, prepared
from kaurysohn.support.pools.cluster import ClusterPool
from kaurysohn.support.pools.pool import call


def rows_in(value):
    """The length of the longest table among what a call gave back."""
    if hasattr(value, "shape"):
        return len(value) if value.shape else 0
    if isinstance(value, dict | tuple | list) or hasattr(value, "__dict__"):
        members = (
            value if isinstance(value, tuple | list) else getattr(value, "__dict__", value).values()
        )
        return max(map(rows_in, members), default=0)
    return 0


def test_a_cluster_gives_the_model_of_one_machine_even_if_it_loses_a_worker(monkeypatch):
    frame = smooth_table(240_000).sort_values("y")
    keys = "models.default={addends: 16, solver: {epochs: 2, rules: true, effort: 0.05}}"
    fit = (
        "fit",
        write_parts(frame.assign(y=frame.y + (frame.c > 0.3))),
        "--target",
        "y",
        "--set",
        keys,
    )
    assert "streamed from disk" in kau(*fit, *STREAMED, "-o", "local.json").stderr
    with local_cluster(Path("cluster.log")) as (address, (_, worker, _)):
        short = "fit", write(sales()), "--target", "price", "--kind", "linear"
        kau(*short, "-o", "here.json")
        kau(*short, "-o", "there.json", "--scheduler", address)
        assert Path("here.json").read_bytes() == Path("there.json").read_bytes()
        assert "on one machine" in refused(
            *short[:4], "--kind", "dynamic", "-o", "m", "--scheduler", address
        )

        results, received, iterate = ClusterPool._results, [], ClusterPool.iterate

        def receiving(*arguments):
            received.append(rows_in(found := results(*arguments)))
            return found

        def losing_a_worker(*arguments):
            state = iterate(*arguments)
            worker.kill()
            return state

        monkeypatch.setattr(ClusterPool, "_results", receiving)
        with Client(address):
            parts = dd.read_parquet("parts")
            model = UrysohnTreeRegressor(addends=16, solver={"epochs": 1}).fit(
                parts[["a", "b"]], parts.y
            )
        assert model.score(frame[["a", "b"]], frame.y + 0.35) > 0.98
        monkeypatch.setattr(ClusterPool, "iterate", losing_a_worker)
        kau(*fit, "-o", "remote.json", "--scheduler", address)
    assert worker.returncode is not None
    # The longest are the quantiles of the errors, which the model keeps for its intervals.
    assert 0 < max(received) < 2000
    assert Path("remote.json").read_bytes() == Path("local.json").read_bytes()


def test_a_lost_scheduler_is_a_clear_error():
    with (
        local_cluster(Path("cluster.log")) as (address, (scheduler, *_)),
        connect(address) as client,
    ):
        pool = ClusterPool(client)
        with pytest.raises(FitError, match="scheduler was lost"):
            pool.run([call(time.sleep, 60)], lambda _: scheduler.kill())


def test_a_killed_fit_resumes_from_its_cache():
    write_parts(smooth_table(200_000))
    fit = (
        "fit",
        "parts",
        "--target",
        "y",
        *STREAMED,
        "--set",
        "models.default={addends: 16, solver: {epochs: 2}}",
        "-o",
        "m",
    )
    with subprocess.Popen([*KAU, *fit], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: list(Path().glob("kaurysohn-*/table.saved")) or process.poll() is not None)
        process.kill()
    assert "the table is read from the cache" in kau(*fit).stderr
    assert not caches()


def test_a_dask_frame_without_a_cluster_gives_the_estimator_of_its_rows():
    frame = sales(400).assign(weight=np.arange(400) % 3)
    frame["dear"] = frame.pop("price") > 2000
    parts, inputs = dd.from_pandas(frame, 4), ["area", "age", "city", "sold"]
    models = [
        UrysohnTreeClassifier(
            kind="urysohn", class_weight="balanced", pos_label=False, random_state=0
        ).fit(table[inputs], table.dear, table.weight)
        for table in (frame, parts)
    ]
    assert models[1].classes_.tolist() == [False, True]
    assert models[1].feature_names_in_.tolist() == inputs
    np.testing.assert_allclose(
        models[1].predict_proba(parts[inputs]), models[0].predict_proba(frame[inputs]), atol=1e-6
    )
    with pytest.raises(InputError, match="y must be a Dask series"):
        UrysohnTreeRegressor().fit(parts[inputs], frame.area)
    assert not caches()


def test_a_worker_of_another_release_that_joins_late_does_no_work():
    script = (
        "import kaurysohn.support.version as v; v.__version__ = '0.1'\n"
        "from dask.__main__ import main; main()"
    )
    with local_cluster(Path("cluster.log")) as (address, processes), connect(address) as client:
        late = [sys.executable, "-c", script, "worker", address, "--no-nanny", "--no-dashboard"]
        late += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with prepared(client, "numpy"):
            processes.append(subprocess.Popen(late, stderr=subprocess.DEVNULL))
            wait_for(lambda: len(client.nthreads()) == 3)
            for worker in processes[1:3]:
                worker.kill()
            with pytest.raises(InputError, match=r"it has kaurysohn 0\.1, not"):
                ClusterPool(client).run([call(abs, -1)])
        plugins = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.worker_plugins])
        assert not [name for name in plugins if name.startswith("kaurysohn")]
