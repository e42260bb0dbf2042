"""Finding the table among rows of cells, and accounting for every line around it."""
