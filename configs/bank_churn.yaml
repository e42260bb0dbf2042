# Which customers leave a bank. Values marked "ours" are not given in the paper.
data:
  dataset: bank_churn
  target: churn
  ignore: [customer_id]
  symbolic: [country, gender, products_number, credit_card, active_member]  # the last three are ours

models:
  tree:
    addends: 3
    nodes: {default: 3, age: 6, balance: 4}  # ours, within the paper's 2 to 6
    outer_nodes: 6                           # ours
    solver: {name: descent, epochs: 30, mu: 0.1, alpha: 0.1, root_alpha: 0.005, delta: 0.1}  # ours
  default:                                   # ours
    protocol: {repeats: 2}

protocol: {kind: kfold, folds: 10, repeats: 10}

published:
  tree: &tree {accuracy: {mean: 0.810, ci95: 0.007}}
  default: *tree

cited:  # by the paper; it was measured on one test split of 20%
  Neural Designer: {accuracy: 0.789}
