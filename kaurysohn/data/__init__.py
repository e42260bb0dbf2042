"""Files, the catalogue and generators, each giving a DataFrame."""
