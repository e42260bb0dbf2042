"""Closed-form expressions: their `nodes`, their `text`, which is `parse`d and never run as code,
their `arithmetic`, how they are `typeset`, and their `symbolic` form in SymPy."""
