"""Compact trees: a small student is grown and pruned to agree with a large teacher."""
