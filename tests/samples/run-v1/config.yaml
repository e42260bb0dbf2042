data: {generator: formula, rows: 40, target: y}
models:
  linear: {}
  tree:
    addends: [2, 3]
    solver: {name: descent, epochs: 2}
protocol: {kind: kfold, folds: 2}
published:
  linear: {pearson: 0.88}
