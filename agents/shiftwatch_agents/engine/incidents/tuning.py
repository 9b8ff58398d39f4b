"""The constants that decide what is an incident. docs/incidents.md has the formulas.

They were chosen on the labelled series, the flights and simulated fleets. A *lone* series is a
level with one key and no `by` fields.
"""

WARM_UP = 16  # buckets with events before anything is judged

# The least threshold is the z-score that the budget allows by chance, plus this.
FLOOR_MARGIN, LONE_FLOOR_MARGIN = 0.6, 0.5
YOUTH, LONE_YOUTH = 15.0, 25.0  # the monitor's age, in buckets, at which that is doubled

# A threshold is also a multiple of the usual extreme: the highest z-score of a typical block.
MARGIN, LONE_MARGIN = 2.8, 3.4  # at the default budget
JUMP_MARGIN = 0.75  # as a share of those
CHANCE_DISCOUNT = 0.3  # of the extreme that chance alone would give
OTHER_SIDE = 0.5  # how far a larger extreme in the other direction counts
BLOCKS_KEPT, LONE_BLOCKS_KEPT = 16.0, 8.0
EXTREME_LIMIT, LONE_EXTREME_LIMIT = 6.0, 12.0  # times the usual one

# For a lone series, a brief departure must not be small beside these.
SWINGS, SHARE_OF_LEVEL = 2.0, 0.4  # the cycle's standard deviation, or if less its level
SHARE_OF_RECORD, RECORD_DAYS = 0.2, 14.0  # the largest recent departure
LONE_ROUGHNESS = 0.5  # how far the noise of an hour of the day moves its thresholds
BURST_BUCKETS = 6  # of an incident, from which it still learns how large bursts are

# Where bursts often come near to opening incidents, a brief departure must be well beyond them.
BRIEF = 4  # buckets
NEARLY, BEYOND_BURSTS = 0.88, 2.0  # a score, of which 1 is an alarm; times the score of bursts

# Limits, in standard deviations, on what one bucket may teach.
LEVEL_LIMIT, SHARE_LEVEL_LIMIT = 4.0, 2.0
VARIANCE_LIMIT, LONE_VARIANCE_LIMIT = 3.0, 5.0

# A share's swings beyond these are not learnt as usual: a person wants to hear of them.
MOST_WANDER = 0.05  # the variance of its log odds
MOST_NOISE = 1.0  # times the binomial variance, plus that wander

# How far an unseen daily cycle may move a count, and a level, in logarithms.
COUNT_DOUBT, LEVEL_DOUBT = 0.2, 0.02
SHORT_DOUBT = 0.15  # the share of it that each longer baseline adds

SHARP_EDGE = 3.0  # standard deviations between the slopes on both sides of a bin
TRUST_DAYS = 8.0

# An incident is resolved after an hour of calm, but within these limits, in buckets.
SHORTEST_HOLD, LONE_SHORTEST_HOLD, LONGEST_HOLD = 6, 3, 12
