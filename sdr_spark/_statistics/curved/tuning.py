"""The curved method's settings, each with its reason."""

# The objective

#: The precision of a rare level's effect on a direction. Without it a level of a few rows is fitted
#: perfectly, and takes a direction for itself.
LEVEL_PRIOR = 2.0

# The optimiser

#: It stops when two steps gain less log likelihood than this, which is what a likelihood ratio test
#: of one parameter needs.
TOLERANCE = 2.0
#: Only a direction that fits noise goes on gaining for longer.
MOST_STEPS = 20
#: Levenberg's damping on the pilot, as a share of the mean curvature. Undamped, the steps that move
#: only rows where the curves are flat overshoot, and stall the others.
DAMPING = 0.1
#: In the last minimisation the basis is placed afresh while the typical row has moved this many
#: robust deviations, which is about when the old centres stop covering the bulk.
MOVED = 0.1
MOST_PLACINGS = 6

# The search

#: Rows for the first round of successive halving and for the second. Wide tables get 40 and 100
#: for each feature, so that a start cannot win by overfitting.
SCREENING_ROWS, TRAINING_ROWS = 4000, 16_000
#: The starts that reach the second round. More seldom change the winner.
SURVIVORS = 2
#: In comparing optima, the share of its gain that a model forfeits for e times the squared slopes.
#: A steep direction can pack an indicator beside a number, and is then hard to read or learn from.
ROUGHNESS = 0.01
#: Two subspaces within this distance count as one local optimum.
SAME_OPTIMUM = 0.3
#: Two optima this many degrees apart would be read differently, so a tie between them is reported.
TIE_ANGLE = 30
