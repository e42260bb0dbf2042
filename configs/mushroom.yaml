# Edible or poisonous, from 22 symbolic inputs. Values marked "ours" are not given in the paper.
data:
  dataset: mushroom
  target: class

models:
  urysohn:
    solver: {name: descent, epochs: 20, alpha: 1.3}  # ours
  default:                                           # ours
    protocol: {repeats: 2}

protocol: {kind: kfold, folds: 10, repeats: 10}

published:
  urysohn: &urysohn {errors: {mean: 3.60, ci95: 0.37}}
  default: *urysohn

cited:  # by the paper
  ML.NET's tree: {errors: 57}
