"""Files, the catalogue and generators as a Dataset, whole or in chunks."""
