"""Finding rules by boosting: its driver, its kernels for each engine, and its constants."""
