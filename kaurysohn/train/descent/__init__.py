"""The solver `descent`: Polar and Poluektov's algorithm, for reproducing their paper.

It minimises squared error one record at a time. Each record projects the nodal values towards the
hyperplane on which that record is fitted exactly, which is Kaczmarz's method. It is the only solver
for trees of more than two layers. Its steps are set by hand, and it can diverge.

Read `state` (the arrays), `driver` (the start and the epochs), `vectorised` and `compiled` (the
same kernels in NumPy and in Numba), `online` (one more pass, for `partial_fit`) and `constants`.
"""
