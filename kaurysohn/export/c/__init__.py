"""Models as C99, in floats or in 16-bit integers.

`text` fills the templates. `floats` writes any model of a table, and `steps` a dynamic one. For
integers, `fixed_point` turns a model into whole numbers on the `scales` that fit its ranges, and
`integers` writes those. `self_test` has the rows with which a file can check itself.
"""
