"""The arithmetic of a Gaussian process, which its part, its intervals and its trainer share.

Read `warp`, `inputs`, `kernel` and `process`, in that order. `entries` puts them in a file.
"""
