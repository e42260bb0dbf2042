"""Closed forms: the search for one, and the fit of one that the user gave.

The search minimises description length: the nats that name a formula, plus those that its errors
take. Every term is a product of powers, whose exponents Levenberg-Marquardt fits, so only a
skeleton is searched for. Score tests (as in orthogonal matching pursuit) propose what to add to
it, and Wald tests (as in the optimal brain surgeon) what to round or remove. An archive keeps the
best of each size, and restarts escape dead ends. With units, it also searches Buckingham's
dimensionless groups. A given formula is fitted by variable projection, from many starts.

Read `driver` and `checks` first. The search has `terms` (its form of a formula), `sample`,
`program`, `elementary`, `evaluation` and `compiled` (one fit), `tidy`, `length`, `dictionary`,
`moves`, `archive` and `island` (one line of search), `substitution`, `symmetries`, `closing`,
`standings`, `restarts` and `search` (all lines), `spelling` (to an expression) and `finalists`.
A given formula has `starts`. Both have `least_squares`, `rounding`, `uncertainty`, `validation`,
`poles`, `units`, `notices` and `constants`.
"""
