"""Kriging: a Gaussian process for each target, for tables of up to a few thousand rows.

The hyperparameters maximise the marginal likelihood times their priors. They are found by the
average-information method (Gilmour, Thompson and Cullis, 1995) with Marquardt's damping, which
needs about a dozen steps. The error is that of leaving one row or group out, with hyperparameters
that were fitted without it.

Read `sites`, `hyperparameters`, `evidence` and `driver`, in that order. `derivatives` serves
`evidence`. `train/teaching.py` lets a process teach the default tree.
"""
