"""Numbers such as -9999 that instruments and archives write in place of a blank."""

import re

import numpy as np

from kaurysohn.columns.notation import Notation
from kaurysohn.errors import quote
from kaurysohn.support.arrays import Floats

_CODE = re.compile(
    r"-?(9{2,}(\.9+|\.25)?|[78]{4,}|3276[78]|65535|214748364[78]|1e\+[23]\d|9\.9+\d*e\+3\d)"
)


def hint_at_codes(values: Floats, name: str, notation: Notation) -> None:
    """Only the user can know, so the value stays, and a notice points it out."""
    values = values[np.isfinite(values)]
    for end in (np.fmin, np.fmax) if len(values) else ():
        extreme = float(end.reduce(values))
        text = f"{extreme:.10g}"
        is_round = extreme < 0 and extreme % 100 == 0 and np.count_nonzero(values == extreme) > 1
        if not (is_round or _CODE.fullmatch(text)):
            continue
        others = values[values != extreme]
        # A second code, as 9998 beside 9999, or one at the other end, is no measure of the range.
        if abs(extreme) > 900:
            others = others[np.abs(np.abs(others) - abs(extreme)) > 0.001 * abs(extreme) + 1]
        if not len(others) or (is_round and len(np.unique(others[:1000])) < 10):
            continue
        gap = np.abs(others - extreme).min()
        if gap > np.ptp(others) or extreme < 0 <= others.min():
            remedy = notation.advice(f"give --missing {text}", "replace it with NaN")
            notation.say_once(
                f"Column {quote(name)}: {text} stands far from all other values, in "
                f"{np.count_nonzero(values == extreme):,} row(s). If it means a blank, {remedy}."
            )
