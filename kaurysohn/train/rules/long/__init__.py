"""Rules and pair effects on a long table, fitted to what the smooth tree leaves of every row.

Each block sums its gradients and Hessians in a histogram, by leaf or by cell. The histograms of all
blocks are added, and give the values. Conditions are chosen on two blocks in each round, as in
stochastic gradient boosting (Friedman, 2002), since a search of all rows would cost far more.

Read `driver` (the rounds), `blocks` (what runs on a block) and `constants`.
"""
