"""From a config to results: protocols, running the fits, metrics and intervals."""
