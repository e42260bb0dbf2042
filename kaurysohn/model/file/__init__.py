"""The model file: its entries in every version, its reader and writer, and older pickles."""
