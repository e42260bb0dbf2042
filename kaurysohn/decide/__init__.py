"""From a model to a decision: the best settings, and the next experiments.

Both start from a `request`, which gives a `space` of settings, `goals` and `limits`. `feasible`
moves settings onto the limits.

The best settings come from differential evolution (Storn and Price, 1997) with a local polish, in
`search`, and for several goals from `pareto`. `optimize` puts them together.

The next experiments come from the `runs` so far, and are picked from a `pool`. `acquisition` rates
settings by their expected hypervolume improvement (Emmerich, 2005), which for one goal is the
expected improvement. `design` spreads the first runs by the maximum projection criterion (Joseph,
Gul and Ba, 2015). `suggest` puts those together.
"""
