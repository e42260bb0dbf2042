# An electronic circuit's output from its last 35 inputs. Values marked "ours" are not given in
# the paper. The split is the same at every seed, so the steps are those that
# benchmarks/choose_steps.py picks within the training half.
data:
  dataset: wiener_hammerstein
  target: yBenchMark
  lags: {uBenchMark: 35}

models:
  linear:
    intercept: false                                  # the paper's equation has no constant
    protocol: {repeats: 1}                            # least squares has one answer
  urysohn:
    nodes: 16                                         # ours, as in the tree
    solver: {name: descent, epochs: 20, alpha: 0.08}  # ours
  tree:
    addends: 4
    nodes: 16                                         # the paper's 15 segments
    solver: {name: descent, epochs: 20, mu: 0.2, alpha: 0.5, root_alpha: 0.005, delta: 0.1}  # ours
  default:                                            # ours
    protocol: {repeats: 2}

protocol:
  kind: ordered
  test: 0.5
  repeats: 5                                          # ours

published:
  # The paper prints these two with a percent sign, but its text reads them as fractions.
  linear: {nrmse: 0.032}
  urysohn: {nrmse: 0.0152}
  tree: &tree {nrmse: {mean: 0.0150, ci95: 0.0016}}
  default: *tree
