"""Closed forms: the fit of one that the user gave, and the search for one.

A given formula is fitted by variable projection, from many starts. `search/` has the search.

Read `driver` and `checks` first. A given formula has `starts`. Both kinds have `least_squares`,
`covariance`, `rounding`, `validation`, `poles`, `units`, `notices` and `constants`.
"""
