"""The parts that a model's scores are a sum of. `part` has the protocol that they all follow."""
