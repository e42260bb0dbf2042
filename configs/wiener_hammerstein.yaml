# An electronic circuit's output from its last 35 inputs. Values marked "ours" are not given in
# the paper.
data:
  dataset: wiener_hammerstein
  target: yBenchMark
  lags: {uBenchMark: 35}

models:
  linear:
    solver: {name: descent, epochs: 20, alpha: 0.02}  # ours
    protocol: {repeats: 2}                            # ours
  urysohn:
    nodes: 16                                         # ours, as in the tree
    solver: {name: descent, epochs: 20, alpha: 0.02}  # ours
    protocol: {repeats: 2}                            # ours
  tree:
    addends: 4
    nodes: 16                                         # the paper's 15 segments
    solver: {name: descent, epochs: 20, mu: 0.5, alpha: 0.5, root_alpha: 0.005, delta: 0.1}  # ours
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
