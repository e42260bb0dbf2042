"""Description length: what a formula takes to write down, and then its errors, in nats."""

import math
from typing import NamedTuple

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.terms import GROUP, Sum, sums_of


class Size(NamedTuple):
    """The nats of all but the fitted numbers, and how many of those there are."""

    nats: float
    numbers: int

    def length(self, loss: float, rows: int) -> float:
        """Each number takes the digits that the rows can tell, as under Zellner's g-prior."""
        if rows - self.numbers < min(2, rows - 1):
            return math.inf
        errors = (rows - self.numbers) * math.log(max(loss, constants.EXACT))
        return self.nats + (errors + self.numbers * math.log(rows)) / 2


def size_of(formula: Sum, sample: Sample) -> Size:
    named, signed = constants.INPUT * math.log(sample.inputs + 1), sample.signed
    nats, numbers, groups = 0.0, 0, []
    for terms in sums_of(formula):
        nats, numbers = nats + constants.TERM * len(terms), numbers + len(terms)
        for _, powers, odd, factors in terms:
            for index, power in enumerate(powers):
                if power:
                    nats += named + constants.POWERS.get(power, constants.REAL_POWER)
                    numbers += power not in constants.POWERS
                if signed >> index & 1 and power % 2 != odd >> index & 1:
                    nats += constants.ABSOLUTE
            for function, argument, power, is_odd, crosses in factors:
                nats += constants.FUNCTION if function else constants.GROUP
                nats += constants.POWERS.get(power, constants.REAL_POWER)
                nats += constants.ABSOLUTE * (crosses and power % 2 != is_odd)
                numbers += power not in constants.POWERS
                if function == GROUP and argument not in groups:
                    groups.append(argument)
    # The term outside a group takes over its first coefficient.
    return Size(nats, numbers - len(groups))


def cost_of_large_powers(formula: Sum) -> float:
    """A huge exponent mimics an exponential, where an input is far from zero."""
    terms = [term for terms in sums_of(formula) for term in terms]
    powers = (p for term in terms for p in (*term.powers, *(f.power for f in term.factors)))
    return sum(2 * math.log(max(abs(power) / constants.USUAL_POWER, 1)) for power in powers)
