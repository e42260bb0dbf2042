# The paper's function of five inputs. Values marked "ours" are not given in the paper.
data:
  generator: formula
  rows: 4000
  target: y

models:
  # The paper scores these two on the rows that they were trained on.
  linear:
    intercept: false                                  # the paper's equation has no constant
    protocol: {kind: train}
  urysohn:
    nodes: 10                                         # ours, as in the tree
    solver: {name: descent, epochs: 20, alpha: 0.01}  # ours
    protocol: {kind: train}
  tree:
    addends: 11
    nodes: 10
    solver: {name: descent, epochs: 150, mu: 0.6, alpha: 0.5, root_alpha: 0.02, delta: 0.1}  # ours
  default:                                            # ours
    protocol: {repeats: 2}

protocol: {kind: kfold, folds: 10, repeats: 5}

published:
  linear: {pearson: 0.88}
  urysohn: {pearson: 0.93}
  tree: &tree
    pearson: {mean: 0.9935, ci95: 0.0014}
    nrmse: {mean: 0.0203, ci95: 0.0023}
  default: *tree
