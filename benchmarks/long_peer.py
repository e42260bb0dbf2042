"""LightGBM on a folder of Parquet files. `long_fits.py` runs it as a process of its own.

    python long_peer.py FOLDER TEST_FILE SECONDS [SCHEDULER]

It prints the test RMSE, Pearson's correlation and the number of trees. On one machine it stops
when 65,536 held-out rows show no more gain, or after training for so many seconds. Its Dask version
cannot stop early, so there SECONDS is instead the number of trees.
"""

import json
import sys
import time
from typing import Any

import lightgbm
import numpy as np
import pandas as pd

_SETTINGS: dict[str, Any] = {
    "num_leaves": 127,
    "learning_rate": 0.1,
    "verbose": -1,
    "random_state": 0,
}
_HELD_ROWS = 65_536


def on_one_machine(folder: str, seconds: float) -> Any:
    frame = pd.read_parquet(folder)
    y, started = frame.pop("y"), time.monotonic()

    def out_of_time(state: Any) -> None:
        if time.monotonic() > started + seconds:
            raise lightgbm.callback.EarlyStopException(
                state.iteration, state.evaluation_result_list
            )

    train = lightgbm.Dataset(frame[_HELD_ROWS:], y[_HELD_ROWS:])
    held = lightgbm.Dataset(frame[:_HELD_ROWS], y[:_HELD_ROWS], reference=train)
    callbacks: list[Any] = [lightgbm.early_stopping(20, verbose=False), out_of_time]
    return lightgbm.train(_SETTINGS, train, 100_000, [held], callbacks=callbacks)


def _half(folder: str, first: int) -> pd.DataFrame:
    return pd.read_parquet(folder)[first::2].copy()


def on_a_cluster(folder: str, trees: int, address: str) -> Any:
    import dask.dataframe as dd
    from distributed import Client, wait

    with Client(address) as client:
        # Each worker is to have half of the rows.
        workers = enumerate(client.nthreads())
        wait(parts := [client.submit(_half, folder, n, workers=[to]) for n, to in workers])
        frame = dd.from_delayed(parts)
        model = lightgbm.DaskLGBMRegressor(n_estimators=trees, tree_learner="data", **_SETTINGS)
        return model.fit(frame.drop(columns="y"), frame.y).booster_


if __name__ == "__main__":
    folder, test_file, amount, *address = sys.argv[1:]
    booster = (
        on_a_cluster(folder, int(amount), *address)
        if address
        else on_one_machine(folder, float(amount))
    )
    finished, test = time.time(), pd.read_parquet(test_file)
    y, predicted = test.pop("y"), booster.predict(test)
    scores = {
        "rmse": np.sqrt(np.mean((y - predicted) ** 2)),
        "pearson": np.corrcoef(y, predicted)[0, 1],
    }
    trees = booster.best_iteration or booster.num_trees()
    print(json.dumps(scores | {"trees": trees, "scoring_seconds": time.time() - finished}))
