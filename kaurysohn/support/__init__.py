"""What every folder may use: limits, atomic files, the compiler's wrapper, notices, array types."""
