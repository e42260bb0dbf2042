"""How sure a model of quantities is. Read `protocol`, and then `residuals`, which follows it."""
