"""What solvers share, and a folder for each: a plain driver around kernels for both engines."""
