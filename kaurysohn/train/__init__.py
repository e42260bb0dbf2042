"""A folder for each trainer. Start at `fit`, which sends each kind of model to its trainer."""
