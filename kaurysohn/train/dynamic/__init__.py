"""System identification: a nonlinear state-space model of a recording, and its noise model.

It minimises the error of a free run plus a Gaussian prior, by Levenberg-Marquardt with multiple
shooting. Linear models come from canonical variate analysis, ARX, vector fitting and balanced
truncation. Successive halving searches the nonlinear ones, and blocked cross-validation decides.

Read `driver` (units in and out, with `checks`, `steps` and `spikes`), `task` and `identify` (the
recipe), `validation` and `contest` (who is judged on what), `dead_time`, `best_linear` (with
`linear`, `subspace`, `arx`, `modal`, `spline` and `disturbance`), `search` and `reshape` (the
nonlinear candidates), `integrator` and `accumulation` (running sums), `process` and `process_fit`
(gain, lag and dead time), `refit`, `free_run` and `compiled` (one fit), and then `noise`,
`calibration`, `doubts` and `constants`.
"""
