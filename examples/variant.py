"""Does the paper's algorithm lose anything if it corrects a batch of records at once?

The paper corrects the model for one record after another, and first works out new values for the
hidden sums. This variant takes one Kaczmarz step on all values, averaged over a batch.
"""

import numpy as np

import kaurysohn


def hats(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each node's weight in a piecewise-linear function, along a new last axis."""
    distances = np.abs(values.clip(nodes[0], nodes[-1])[..., None] - nodes)
    return np.maximum(1 - distances / (nodes[1] - nodes[0]), 0)


class BatchedTree:
    """Its inputs arrive standardised, and a `random_state` of None gets each fold's seed."""

    def __init__(self, addends: int = 11, nodes: int = 10, batch: int = 16) -> None:
        self.addends, self.batch, self.random_state = addends, batch, None
        self.nodes = np.linspace(-2, 2, nodes)

    def forward(self, X: np.ndarray) -> tuple[np.ndarray, ...]:
        inner_hats = hats(X, self.nodes).reshape(len(X), -1)
        sums = inner_hats @ self.inner
        outer_hats = hats(sums, self.nodes)
        return inner_hats, sums, outer_hats, (outer_hats * self.outer).sum(axis=(1, 2))

    def fit(self, X: np.ndarray, y: np.ndarray, epochs: int = 60) -> "BatchedTree":
        rng = np.random.default_rng(self.random_state)
        self.centre, self.scale = y.mean(), y.std()
        slopes = rng.normal(0, 0.2, (X.shape[1], 1, self.addends))
        self.inner = (slopes * self.nodes[:, None]).reshape(-1, self.addends)
        self.outer = rng.normal(0, 0.3, (self.addends, 1)) * self.nodes
        for epoch in range(epochs):
            for rows in np.array_split(rng.permutation(len(X)), len(X) // self.batch):
                self.step(X[rows], (y[rows] - self.centre) / self.scale, 3 * (1 - epoch / epochs))
        return self

    def step(self, X: np.ndarray, goals: np.ndarray, length: float) -> None:
        inner_hats, sums, outer_hats, scores = self.forward(X)
        change = hats(sums + 1e-4, self.nodes) - outer_hats
        slopes = (change * self.outer).sum(axis=2) / 1e-4
        inner_norms = (inner_hats**2).sum(axis=1) * (slopes**2).sum(axis=1)
        norms = inner_norms + (outer_hats**2).sum(axis=(1, 2))
        corrections = length * (goals - scores) / norms / len(X)
        self.inner += inner_hats.T @ (corrections[:, None] * slopes)
        self.outer += np.tensordot(corrections, outer_hats, 1)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.forward(X)[-1] * self.scale + self.centre


# The paper's function, and its tree of the same size with the steps of configs/formula.yaml.
steps = {"name": "descent", "epochs": 150, "mu": 0.6, "alpha": 0.5, "root_alpha": 0.02}
config = {
    "name": "variant",
    "data": {"generator": "formula", "rows": 4000, "target": "y"},
    "models": {"paper": {"addends": 11, "nodes": 10, "solver": steps}},
    "protocol": {"folds": 5, "metric": "nrmse"},
}
results = kaurysohn.run(config, models={"batched": BatchedTree()}, out="results/examples")

for name, model in results["models"].items():
    print(f"nRMSE of {name}: {model['metrics']['nrmse']['mean']:.4f}")
difference = results["comparison"]["differences"]["batched"]
print(f"The batched tree's less the paper's: {difference['mean']:.4f}")
print(f"Half the width of its 95% interval: {difference['ci95_corrected']:.4f}")
print(f"The verdict is '{difference['verdict']}'. See table.tex in {results['folder']}")
