"""The settings that decide which optimum the curved method finds, each with its reason."""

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
#: Each placing of the basis costs a whole minimisation, so this bounds the time.
MOST_PLACINGS = 6

# The search

#: The rows for the first round of successive halving, which ranks all starts cheaply.
SCREENING_ROWS = 4000
#: A wide table gets this many for each feature, so that a start cannot win by overfitting.
SCREENING_ROWS_PER_FEATURE = 40
#: A rare class gets enough to hold this many of its rows, since those carry the information.
SCREENING_EVENTS = 400
#: The rows for the second round. A wide table gets so many for each feature.
TRAINING_ROWS, TRAINING_ROWS_PER_FEATURE = 16_000, 100
#: The starts that reach the second round. More seldom change the winner.
SURVIVORS = 2
#: In comparing optima, the share of its gain that a model forfeits for e times the squared slopes.
#: A steep direction can pack an indicator beside a number, and is then hard to read or learn from.
ROUGHNESS = 0.01
#: Two subspaces within this distance count as one local optimum.
SAME_OPTIMUM = 0.3
#: Two optima this many degrees apart would be read differently, so a tie between them is reported.
TIE_ANGLE = 30
