# Airfoil self-noise. Values marked "ours" are not given in the paper.
data:
  dataset: airfoil
  target: sound_db

models:
  tree:
    addends: 11
    nodes: 15
    solver: {name: descent, epochs: 400, mu: 0.5, alpha: 0.5, root_alpha: 0.007, delta: 0.1}  # ours
  default:  # ours; it trains on the same 60%, and does not use the selection rows
    protocol: {restarts: 1}

protocol: {kind: holdout, selection: 0.2, test: 0.2, restarts: 10, repeats: 5}

published:
  tree: &tree {pearson: {mean: 0.9506, ci95: 0.0049}}
  default: *tree

cited:  # by the paper
  Neural Designer: {pearson: 0.952}
