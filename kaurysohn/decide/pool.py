"""The settings from which the next runs are picked: the user's candidates, or a sample."""

from collections.abc import Callable, Sequence

import numpy as np

from kaurysohn.decide import constants
from kaurysohn.decide.feasible import Feasible, refuse_conflict
from kaurysohn.decide.limits import Limit
from kaurysohn.decide.runs import Runs
from kaurysohn.errors import InputError
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log

Worth = Callable[[Floats], Floats]


class Pool:
    """`settings` meet the limits, and repeat no run. `rows` are their places among candidates."""

    def __init__(
        self, runs: Runs, limits: Sequence[Limit], stated: list[int], count: int,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        """Candidates must keep to the ranges of the `stated` factors."""
        self._space, self._rng, self._taken = runs.space, rng, runs.x
        self._feasible = Feasible.of(runs.space, limits)
        self._is_listed = runs.candidates is not None
        self._done = np.flatnonzero(~np.isnan(runs.y).all(axis=1))
        if runs.candidates is None:
            drawn = self._space.sample(max(constants.POOL, 1 << (4 * count).bit_length()), rng)
            rows = np.arange(len(drawn))
        else:
            checks = [self._space.factors[p].allows(runs.candidates[:, p]) for p in stated]
            rows = np.flatnonzero(np.all([np.ones(len(runs.candidates), bool), *checks], axis=0))
            if not len(drawn := runs.candidates[rows]):
                raise InputError(
                    "No candidate lies within the ranges and the fixed values. Widen them."
                )

        def within(some: Sequence[Limit]) -> tuple[Floats, Mask]:
            feasible = Feasible.of(self._space, some)
            settings = drawn if self._is_listed else feasible.repaired(drawn)
            return settings, feasible.holds(settings)

        settings, holds = within(limits)
        if not holds.any():
            among = "candidate" if self._is_listed else "setting within the ranges"
            raise refuse_conflict(self._feasible.limits, lambda s: bool(within(s)[1].any()), among)
        self.allowed = settings[holds]
        kept = self._new(self.allowed, self._taken)
        self.settings, self.rows = self.allowed[kept], rows[holds][kept]
        if not len(kept):
            raise InputError("Every allowed setting is in the table already. Allow more of them.")
        if len(kept) < count:
            log.warning(f"Only {len(kept):,} allowed setting(s) are not in the table yet.")

    def _new(self, settings: Floats, taken: Floats) -> Ints:
        """The first of each setting that is not among those `taken`."""
        # A table that went through a file has lost its last digits.
        mantissas, exponents = np.frexp(np.nan_to_num(np.vstack([taken, settings]), nan=np.pi))
        keys = np.ldexp(mantissas.round(10), exponents)
        firsts = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        return firsts[firsts >= len(taken)] - len(taken)

    def take(self, place: int) -> tuple[Floats, int]:
        """The setting at this place, with few digits, and its row."""
        setting = self._chosen(self.settings[place], lambda trials: np.ones(len(trials)))
        return setting, self.rows[place]

    def take_best(self, worth: Worth) -> tuple[Floats, int] | None:
        """Without candidates, the search goes on around the best of the sample."""
        is_left = np.zeros(len(self.settings), dtype=bool)
        is_left[self._apart(self.settings)] = True
        if not is_left.any():
            # A large batch on few inputs cannot keep its distance.
            is_left[self._new(self.settings, self._taken)] = True
        if not is_left.any():
            return None
        settings, values = self.settings[is_left], worth(self.settings[is_left])
        row = self.rows[is_left][values.argmax()]
        for reach in () if self._is_listed else constants.REFINEMENTS:
            leaders = settings[np.argsort(-values, kind="stable")[: constants.REFINED]]
            around = self._around(np.vstack([leaders, self._taken[-constants.REFINED :]]), reach)
            if len(around):
                settings, values = np.vstack([settings, around]), np.append(values, worth(around))
        return self._chosen(settings[values.argmax()], worth), row

    def _apart(self, settings: Floats) -> Ints:
        kept = self._new(settings, self._taken)
        if self._is_listed:
            return kept
        units, is_apart = self._space.units(settings[kept]), np.ones(len(kept), dtype=bool)
        is_continuous = np.array([not factor.is_discrete for factor in self._space.factors])
        clearances = np.full(len(self._taken), constants.CROWDED)
        clearances[self._done] = constants.SAME_RUN
        # A run outside the ranges has the units of their ends.
        inside = np.all(
            [f.allows(c) for f, c in zip(self._space.factors, self._taken.T, strict=True)], axis=0
        )
        others = zip(self._space.units(self._taken[inside]), clearances[inside], strict=True)
        for other, clearance in others:
            is_apart &= (self._space.differences(units, other) > clearance * is_continuous).any(
                axis=1
            )
        return kept[is_apart]

    def _around(self, leaders: Floats, reach: float) -> Floats:
        units = np.nan_to_num(self._space.units(leaders), nan=0.5).repeat(
            constants.AROUND_EACH, axis=0
        )
        moved = (units + self._rng.normal(0, reach, units.shape)).clip(0, 1)
        settings = self._feasible.repaired(self._space.at(moved))
        settings = settings[self._feasible.holds(settings)]
        return settings[self._apart(settings)]

    def _chosen(self, setting: Floats, worth: Worth) -> Floats:
        if not self._is_listed:
            least = (1 - constants.ROUNDING_LOSS) * worth(setting[None])[0]

            def is_as_good(trials: Floats) -> Mask:
                moves = np.abs(self._space.units(trials) - self._space.units(setting[None]))
                is_near = (moves < constants.SAME_RUN / 2).all(axis=1)
                is_new = np.isin(np.arange(len(trials)), self._new(trials, self._taken))
                return (worth(trials) >= least) & is_near & is_new

            setting = self._feasible.rounded(setting, is_as_good)
        self._taken = np.vstack([self._taken, setting])
        return setting
