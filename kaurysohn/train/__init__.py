"""The solvers. Each is a plain driver around kernels that exist in both engines."""
