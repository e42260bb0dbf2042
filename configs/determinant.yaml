# The determinant of a 4x4 matrix, with 100,000 training rows and 20,000 test rows. It is not in the
# paper, but in its authors' later code: mainDetermDeep.m in github.com/mpoluektov/kan-polar, which
# draws entries from [0, 1] where we take [0, 10]. The model is ours, sized for speed;
# benchmarks/races.py times it against LightGBM.
data:
  generator: determinant
  rows: 120000
  target: y

models:
  tree:
    addends: 64
    nodes: 3
    outer_nodes: 11
    solver: {name: newton, trees: 1, epochs: 4, step: 1.8, smoothing: 0}

protocol: {kind: ordered, test: 0.166667}
