"""A model's figures and page."""
