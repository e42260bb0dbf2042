"""The solver `newton` on a long table, which it reads block by block.

There is one wide tree. In each round a few replicas of it take Newton-Kaczmarz steps on rows of
their own, and their mean change is applied with Nesterov momentum. This is known as blockwise
model-update filtering (Chen and Huo, 2016). The step grows as the held-out loss falls, and at the
end shrinks to nothing. While that loss falls quickly, or has not begun to fall, the tree gets more
addends.

Read `driver` (the loop), `schedule` (rounds, growth and stopping), `tree` (what runs on a block),
`merging` (the weights between rounds), `validation` (held-out rows), `finish` and `constants`.
"""
