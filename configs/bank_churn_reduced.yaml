# Tests the paper's claim that a reduced model has a higher training and a lower validation error.
# The reduced model is that of bank_churn.yaml. The full one has 2m + 1 addends, and our 10 nodes.
data:
  dataset: bank_churn
  target: churn
  ignore: [customer_id]
  symbolic: [country, gender, products_number, credit_card, active_member]

models:
  full: &full
    addends: 21
    nodes: 10
    solver: {name: descent, epochs: 30, mu: 0.1, alpha: 0.1, root_alpha: 0.005, delta: 0.1}
  reduced: &reduced
    <<: *full
    addends: 3
    nodes: {default: 3, age: 6, balance: 4}
    outer_nodes: 6
  full_training: {<<: *full, protocol: {kind: train, repeats: 8}}
  reduced_training: {<<: *reduced, protocol: {kind: train, repeats: 8}}

protocol: {kind: kfold, folds: 10, repeats: 2, metric: errors}
