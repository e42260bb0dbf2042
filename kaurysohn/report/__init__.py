"""A run's results for people and other programs: terminal, files and page."""
