"""Cells to numbers: the one path from any DataFrame to the arrays that models take."""
