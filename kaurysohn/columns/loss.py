"""What a model of quantities was fitted to minimise."""

from typing import Literal, NamedTuple

LossName = Literal["squared", "absolute", "huber", "poisson", "gamma", "quantile"]


class Loss(NamedTuple):
    """`quantile` is the share of the targets that lie below the prediction of a robust loss."""

    name: LossName = "squared"
    quantile: float = 0.5

    @property
    def is_log(self) -> bool:
        """Whether a score is the logarithm of the prediction."""
        return self.name in ("poisson", "gamma")

    @property
    def is_robust(self) -> bool:
        """Whether a row's influence is bounded, however far off it lies."""
        return self.name in ("absolute", "huber", "quantile")

    def metric(self, classifies: bool = False) -> str:
        """The name of the metric that a model of this loss is judged by."""
        if classifies:
            return "log_loss"
        if self.is_log:
            return f"{self.name}_deviance"
        return {"squared": "rmse", "quantile": "pinball"}.get(self.name, "mae")

    @property
    def meaning(self) -> str:
        """What a prediction is."""
        words = {
            "absolute": "the median",
            "huber": "a mean that discounts outliers",
            "quantile": f"the {self.quantile:g} quantile",
        }
        return words.get(self.name, "the mean")


SQUARED = Loss()
