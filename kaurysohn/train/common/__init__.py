"""What the trainers share: design, hold-out, grids, losses, intervals and Levenberg-Marquardt."""
