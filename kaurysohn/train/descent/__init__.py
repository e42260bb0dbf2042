"""The paper's solver: its driver, and its kernels for each engine."""
