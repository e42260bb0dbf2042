"""The search for a formula. It needs Numba.

It minimises description length: the nats that name a formula, plus those that its errors take.
Every term is a product of powers, whose exponents Levenberg-Marquardt fits, so only a skeleton is
searched for. Score tests (as in orthogonal matching pursuit) propose what to add to it, and Wald
tests (as in the optimal brain surgeon) what to round or remove. Islands keep the best formula of
each shape, as in MAP-Elites, and start anew when they stall.

The search itself is in four files: `driver` (all islands), `island` (one), `moves` (from one
formula to the next) and `substitutions` (simpler problems to start from). It works on `terms` (its
form of a formula) and `fitting` (one fit, whose kernels are in `evaluation` and `compiled`).
`finalists` turns what it found into expressions.
"""
