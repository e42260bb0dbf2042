"""Levenberg-Marquardt, which gets the most from a few hundred parameters, and what it fits."""
