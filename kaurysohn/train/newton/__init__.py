"""The default solver: its driver, its kernels for each engine, and its constants."""
