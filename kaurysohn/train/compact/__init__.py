"""The trainer of compact models: a small student that learns from the default model, its teacher.

It minimises the loss against the teacher's answers (knowledge distillation), on the real rows and
on new ones between neighbours (as in MUNGE), with a penalty on the student's size. Stages of rising
size grow the student by score tests, fit it by preconditioned L-BFGS, and prune it by the optimal
brain surgeon.

Read `driver`, then the data (`training`, `transfer_set`, `batch`, `knot_grid`), the `student`, and
the `search`. A stage uses `histograms`, `grow`, `refine`, `ridges`, `step`, `prune`, `fold` and
`monotone`, on the arithmetic in `passes`, `vectorised` and `compiled`. Last come `finish` and
`constants`. With a tolerance, `worst_case` takes the place of the search.
"""
