"""How good a fit was, on rows that it had held out."""

from typing import NamedTuple


class HeldOut(NamedTuple):
    """The `metric` of the `model`, and of a constant and a linear model on the same rows."""

    metric: str
    model: float
    constant: float
    linear: float

    def in_words(self) -> str:
        model, linear, constant = (f"{x:.4g}" for x in (self.model, self.linear, self.constant))
        return (
            f"Held-out {self.metric}: {model}, against {linear} for a linear model and {constant} "
            "for a constant."
        )
