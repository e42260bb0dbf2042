"""Boosting, which adds rules to the smooth trees. A rule is an oblivious decision tree.

It minimises the model's loss by Newton boosting on histograms, as LightGBM and CatBoost do, with
CatBoost's symmetric trees and random strength. It is cross-fitted: up to eight boosters each hold
out a part of the rows, and their pooled loss decides how many rules there are and how much they
count, by Bayesian model averaging over a few candidates.

Read `driver` (the two stages, and the blend), `booster` (one more round), `bins`, `vectorised` and
`compiled` (the kernels), `pairs` (effects of two symbolic inputs together), `rare` (a few rows
that stand apart) and `constants`. `long/` boosts on a table of many blocks.
"""
