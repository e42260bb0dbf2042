"""Opening pickles from earlier releases."""

import inspect
from typing import Any


class FillsDefaults:
    """A pickle that lacks an argument added since it was written gets that argument's default.

    So a later argument's default must be a plain value that means the earlier behaviour.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, argument in inspect.signature(type(self)).parameters.items():
            if argument.default is not argument.empty:
                self.__dict__[name] = argument.default
        self.__dict__.update(state)
