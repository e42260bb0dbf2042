"""Each file format, as rows of text or as typed frames."""
