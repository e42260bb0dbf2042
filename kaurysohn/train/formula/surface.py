"""A response surface: main effects, two-factor interactions and squares, on coded factors.

Terms are eliminated backwards, and a main effect stays while a term that has its factor does, which
is known as strong heredity. If the rows cannot fit every term, a forward path comes first.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, count, product

import numpy as np
from scipy import stats

from kaurysohn.columns.schema import Input
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Constant, Expression, Level, Variable, call, sum_of
from kaurysohn.model.parts.formula import Stationary
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Observations, Solution

# Of a column's length. One with less than this outside the others' span is aliased with them.
_ALIASED = 1e-7


@dataclass(frozen=True, eq=False)
class Term:
    """The product of the inputs `factors`. A symbolic one gives it several `columns`, by label."""

    name: str
    factors: tuple[int, ...]
    columns: dict[str, Expression]


def intercept_name(taken: Sequence[str]) -> str:
    return next(name for n in count() if (name := "intercept" + "_" * n) not in taken)


def _coding(column: Floats) -> tuple[float, float]:
    """The middle of its range, and half of that range."""
    low, high = column.min(), column.max()
    return float(f"{(low + high) / 2:.14g}"), float(f"{(high - low) / 2:.6g}")


def _main_effect(index: int, item: Input, column: Floats) -> Term:
    """A number is coded from -1 to 1. Levels are coded so that their effects add up to zero."""
    if item.levels:
        first, *others = (Level(index, int(n), item.levels[int(n)]) for n in np.unique(column))
        contrasts = {f"{item.name}[{each.name}]": call("-", each, first) for each in others}
        return Term(item.name, (index,), dict(contrasts))
    middle, half = _coding(column)
    coded: Expression = Variable(index)
    coded = call("-" if middle > 0 else "+", coded, abs(middle)) if middle else coded
    return Term(item.name, (index,), {item.name: coded if half == 1 else call("/", coded, half)})


def candidate_terms(x: Floats, inputs: dict[int, Input]) -> list[Term]:
    """The intercept, the main effects, and then the second-order terms."""
    mains = [_main_effect(j, item, x[:, j]) for j, item in inputs.items() if np.ptp(x[:, j])]
    name = intercept_name([item.name for item in inputs.values()])
    terms = [Term(name, (), {name: 1.0}), *mains]
    for first, second in combinations(mains, 2):
        pairs = product(first.columns.items(), second.columns.items())
        columns = {f"{a}*{b}": call("*", left, right) for (a, left), (b, right) in pairs}
        terms.append(
            Term(f"{first.name}*{second.name}", first.factors + second.factors, {**columns})
        )
    for main in mains:
        [index] = main.factors
        if not inputs[index].levels and len(np.unique(x[:, index])) > 2:
            square = call("**", main.columns[main.name], 2.0)
            terms.append(Term(f"{main.name}^2", (index, index), {f"{main.name}^2": square}))
    return terms


def width(terms: Sequence[Term]) -> int:
    return sum(len(term.columns) for term in terms)


class Surface:
    """The `kept` ones of the `terms`. If it `keeps_mains`, no main effect goes for being small."""

    def __init__(self, rows: Observations, terms: list[Term], keeps_mains: bool = True) -> None:
        self.rows, self.terms = rows, terms
        self._mains = {term.factors[0]: term for term in terms if len(term.factors) == 1}
        columns = [evaluate(each, rows.x, {}) for term in terms for each in term.columns.values()]
        weighted = np.column_stack([*columns, rows.y]) * rows.roots[:, None]
        # The triangle of a QR factorisation has the same fits as all the rows.
        triangle = np.linalg.qr(weighted, mode="r")
        *blocks, goal = np.split(triangle, np.cumsum([len(t.columns) for t in terms]), axis=1)
        self._blocks, self._goal = dict(zip(terms, blocks, strict=True)), goal[:, 0]
        self._most = max(min(len(rows) - 1, limits.FORMULA_CONSTANTS), 1)
        mains = self._independent([term for term in terms if len(term.factors) < 2])
        keeps_mains &= width(mains) < self._most
        start = self._independent(mains + self._by_promise(mains))
        if width(start) > self._most:
            start = self._forward(mains if keeps_mains else terms[:1])
        self.kept = sorted(self._backward(start, keeps_mains), key=terms.index)

    def _matrix(self, terms: Sequence[Term]) -> Floats:
        return np.hstack([self._blocks[term] for term in terms])

    def _loss(self, terms: Sequence[Term]) -> float:
        """It is infinite if some are aliased."""
        matrix = self._matrix(terms)
        solution, _, rank, _ = np.linalg.lstsq(matrix, self._goal, _ALIASED)
        loss = float(np.sum((matrix @ solution - self._goal) ** 2))
        return max(loss, self.rows.rounding_loss) if rank == matrix.shape[1] else np.inf

    def _parents(self, term: Term) -> list[Term]:
        return [self._mains[index] for index in term.factors] if term.factors[1:] else []

    def _independent(self, terms: list[Term]) -> list[Term]:
        kept: list[Term] = []
        for term in terms:
            if set(self._parents(term)) <= set(kept) and self._loss([*kept, term]) < np.inf:
                kept.append(term)
        return kept

    def _by_promise(self, mains: list[Term]) -> list[Term]:
        """The second-order terms. Of aliased ones, that with the strongest factors is believed."""
        plain = self._loss(mains[:1])
        gains = {main: plain - self._loss([mains[0], main]) for main in mains[1:]}
        second_order = [term for term in self.terms if len(term.factors) == 2]
        return sorted(
            second_order, key=lambda term: -min(gains.get(p, 0) for p in self._parents(term))
        )

    def _forward(self, kept: list[Term]) -> list[Term]:
        mains = [term for term in self.terms if len(term.factors) < 2]
        candidates, path, rows = mains[1:] + self._by_promise(mains), [kept], len(self.rows)

        def criterion(terms: list[Term]) -> float:
            """AICc, plus the cost of choosing these among the candidates (Chen and Chen, 2008)."""
            fitted = width(terms) + 1
            if fitted > min(rows - 2, self._most):
                return np.inf
            aicc = rows * math.log(self._loss(terms)) + 2 * fitted * rows / (rows - fitted - 1)
            choices = math.comb(len(self.terms) - len(kept), len(terms) - len(kept))
            # Rounded, so that aliased terms tie.
            return round(aicc + 2 * math.log(choices), 6)

        best = kept
        while len(path) - path.index(best) <= constants.LOOK_AHEAD:
            grown = [
                list(dict.fromkeys([*path[-1], *self._parents(term), term]))
                for term in candidates
                if term not in path[-1]
            ]
            path.append(min(grown, key=criterion, default=best))
            if path[-1] is best or criterion(path[-1]) == np.inf:
                break
            best = min(best, path[-1], key=criterion)
        return best

    def _backward(self, kept: list[Term], keeps_mains: bool) -> list[Term]:
        while len(self.rows) > width(kept):
            needed = {parent for term in kept for parent in self._parents(term)}
            p_values = {
                term: p_value
                for term, p_value in zip(kept, self._p_values(kept), strict=True)
                if term not in needed and len(term.factors) > keeps_mains
            }
            weakest = max(p_values, key=p_values.__getitem__, default=None)
            if weakest is None or p_values[weakest] < constants.SIGNIFICANT:
                break
            kept = [term for term in kept if term is not weakest]
        return kept

    def _p_values(self, kept: list[Term]) -> list[float]:
        """Of each term's partial F test."""
        freedom, sizes = len(self.rows) - width(kept), np.array([len(t.columns) for t in kept])
        blocks = np.split(np.linalg.pinv(self._matrix(kept)), np.cumsum(sizes)[:-1])
        gains = np.array([np.sum((np.linalg.qr(b.T)[0].T @ self._goal) ** 2) for b in blocks])
        return list(stats.f.sf(gains / sizes / (self._loss(kept) / freedom), sizes, freedom))

    def aliases(self) -> Iterator[tuple[Term, list[Term]]]:
        """Each term that the rows cannot tell from a combination of kept ones, with those."""
        matrix = self._matrix(self.kept)
        owners = [term for term in self.kept for _ in term.columns]
        for term in (term for term in self.terms if term not in self.kept):
            block = self._blocks[term]
            shares = np.linalg.lstsq(matrix, block)[0]
            if np.linalg.norm(matrix @ shares - block) <= _ALIASED * np.linalg.norm(block):
                involved = np.flatnonzero(np.abs(shares).max(axis=1) > _ALIASED**0.5)
                if others := [*dict.fromkeys(owners[j] for j in involved if owners[j].factors)]:
                    yield term, others

    def solution(self, taken: Sequence[str]) -> tuple[Solution, dict[str, str]]:
        """Its constants have names that are not `taken`. Also gives the label of each."""
        names = (name for number in count() if (name := f"b{number}") not in taken)
        columns = [(next(names), *each) for term in self.kept for each in term.columns.items()]
        expression = sum_of(
            Constant(name) if column == 1.0 else call("*", Constant(name), column)
            for name, _, column in columns
        )
        labels = {name: label for name, label, _ in columns}
        fitted = np.linalg.lstsq(self._matrix(self.kept), self._goal)[0].tolist()
        return Solution(expression, dict(zip(labels, fitted, strict=True)), self.rows), labels

    def stationary(self, inputs: dict[int, Input]) -> Stationary | None:
        """Where it is level along the numbers in its second-order terms, if the rows tell that."""
        curved = sorted({j for term in self.kept if term.factors[1:] for j in term.factors})
        is_aliased = any(other.factors[1:] for _, others in self.aliases() for other in others)
        if is_aliased or not curved or any(inputs[index].levels for index in curved):
            return None
        fitted = np.linalg.lstsq(self._matrix(self.kept), self._goal)[0]
        owners = [term for term in self.kept for _ in term.columns]
        gradient, hessian = np.zeros(len(curved)), np.zeros((len(curved), len(curved)))
        for term, coefficient in zip(owners, fitted, strict=True):
            places = [curved.index(index) for index in term.factors if index in curved]
            if len(places) == 1:
                gradient[places[0]] = coefficient
            elif places:
                hessian[places[0], places[1]] += coefficient
                hessian[places[1], places[0]] += coefficient
        bends = np.linalg.eigvalsh(hessian)
        if not hessian.diagonal().any() or np.abs(bends).min() < _ALIASED * np.abs(bends).max():
            return None
        coded = -np.linalg.solve(hessian, gradient)
        middles, halves = np.transpose([_coding(self.rows.x[:, index]) for index in curved])
        names = [inputs[index].name for index in curved]
        return Stationary(
            kind="maximum" if bends.max() < 0 else "minimum" if bends.min() > 0 else "saddle",
            at=dict(zip(names, (middles + coded * halves).tolist(), strict=True)),
            value=float(fitted[0] + gradient @ coded / 2),
            inside=bool(np.abs(coded).max() <= 1),
        )
