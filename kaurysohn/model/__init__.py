"""What a trained model is: a constant plus a sum of parts, passed through a link.

Read `model` first, and then `parts/part`, which says what every part can do. A model with a state
is no such sum, and is in `dynamic/`. Both are saved and loaded by `file/`.
"""
