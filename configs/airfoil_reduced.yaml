# Tests the paper's claim that a reduced model has a higher training and a lower validation error.
# The full model is that of airfoil.yaml. The reduction is ours.
data:
  dataset: airfoil
  target: sound_db

models:
  full: &full
    addends: 11
    nodes: 15
    solver: {name: descent, epochs: 400, mu: 0.5, alpha: 0.5, root_alpha: 0.007, delta: 0.1}
  reduced: &reduced
    <<: *full
    addends: 3
    nodes: 6
  full_training: {<<: *full, protocol: {kind: train, repeats: 8}}
  reduced_training: {<<: *reduced, protocol: {kind: train, repeats: 8}}

protocol: {kind: kfold, folds: 10, repeats: 2}
