"""How sure a model of quantities is. Read `protocol`; `residuals` and `posterior` follow it."""
