"""How good a fit was, on rows that it had held out."""

from typing import Any, NamedTuple


class Budget(NamedTuple):
    """A compact model's size and held-out error, if it may have up to `budget` parameters."""

    budget: int
    parameters: int
    error: float


class HeldOut(NamedTuple):
    """The `metric` of the `model`, and of a constant and a linear model on the same rows."""

    metric: str
    model: float
    constant: float
    linear: float
    trade_off: tuple[Budget, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if key != "trade_off"}

    def in_words(self) -> str:
        model, linear, constant = (f"{x:.4g}" for x in (self.model, self.linear, self.constant))
        return (
            f"Held-out {self.metric}: {model}, against {linear} for a linear model and {constant} "
            "for a constant."
        )
