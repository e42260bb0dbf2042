"""The solver `newton`: the smooth trees of the default model, and single operators.

It minimises the mean loss plus a penalty on second differences, as P-splines do. Each record moves
all parameters by `step * residual * gradient / |gradient|^2`, which is the Newton-Kaczmarz method,
and the weights are averaged over the rounds (Polyak averaging). Several trees are bagged, each with
its own held-out eighth of the rows. Their pooled loss sets the steps, the penalties and the early
stop, and Rao's score tests choose the grids. Only the best round is kept, so it cannot diverge.

Read `driver` (the loop), `training` (one fit's state), `schedule` (steps and stopping), `levels`
and `score_tests` (the grids), `forest` (the arrays), `vectorised` and `compiled` (the kernels),
`finish` (from weights to a model) and `constants`. Special cases follow: `screening`, `clipping`,
`monotone`, `stuck`, `offset` with `season` and `ridge`, `online` (`partial_fit`), `additive` (one
operator, by L-BFGS) and `through_origin`. `long/` trains on a table of many blocks.
"""
