"""A model as code or a graph that runs without Python."""
