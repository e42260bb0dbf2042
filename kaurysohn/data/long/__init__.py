"""A long table: one that is kept in a pool, as shuffled blocks, and is never held whole.

Read `records` (a row's compact form), `table` (the blocks), `survey` (types and levels, from chunks
of cells), `shuffle` (from chunks to blocks), `on_cluster` (who reads which file) and `opening`
(whether a table is loaded or streamed).
"""
