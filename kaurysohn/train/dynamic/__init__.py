"""System identification: a nonlinear state-space model of a recording.

It minimises the error of a free run plus a Gaussian prior, by Levenberg-Marquardt with multiple
shooting. Linear starts come from canonical variate analysis, a subspace method, and from balanced
truncation. Successive halving then searches the order, the addends and the penalty.

Read `driver` (units in and out), `identify` (the whole recipe), `validation`, `linear` and
`subspace` (the start), `search` and `reshape` (the candidates), `free_run` and `compiled` (one
fit), `integrator` (outputs that add up a rate), `checks` and `constants`.
"""
