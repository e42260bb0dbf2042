"""Results and models for people and other programs: terminal, files, plots, pages, exports."""
