"""A model with a state: its systems, their simulation, and the state that they start in."""
