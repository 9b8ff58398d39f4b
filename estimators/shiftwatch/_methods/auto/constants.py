"""Every number that shapes what `auto` does, with its reason.

docs/how-it-works/auto-model.md has the equations.

"Simulated" means chosen on the streams of `benchmarks/auto`, with seeds that it does not report.
"""

import numpy as np

# The estimate

HYPOTHESES = 8  # run lengths that are kept; one vector instruction holds them
EVENTS_PER_HYPOTHESIS = 4  # merging is the dearest step; an onset is off by 2 events at most
# Fading averages, in events. At a factor of 4, one is within 12% of the best on a random walk.
SHARE_MEMORIES = (22, 88, 352, 1408, 5632)
LEVEL_MEMORIES = (3, 12, 48, 192, 768, 3072)  # a number says more than a yes or a no
LAG_CORRECTION = 0.7  # simulated: correcting the whole lag adds more noise than it takes bias
TREND_AFTER = 20  # events; a plain mean of fewer moves too much to show a trend
FIRST_HAZARD = 1e-3  # the chance of a change at each event, before the key has shown its own
LEAST_HAZARD = 1e-6  # so that a long calm does not rule a change out
MOST_HAZARD = 0.02  # faster change is drift, which the averages follow
HAZARD_GROWTH = 0.7  # simulated: the share by which a change raises the hazard
AVERAGE_REVIVAL = 1e-6  # weight handed to each average, so that any can come back ("fixed share")
STEP_REVIVAL = 1e-5  # the same for the run-length filter, which must come back sooner
LONG_MEMORY = 100_000  # events behind a long-run mean; more than any average has
SPREAD_MEMORY = 300  # blocks behind the spread: 10,000 events, or a few dozen steps
PRIOR_LIKENESS = 0.5  # simulated: a new run starts with this many events, over the spread
MOST_PRIOR_SHARES, MOST_PRIOR_VALUES = 50.0, 10.0  # or a calm key would never expect a large step
LEAST_PRIOR = 0.1  # events for each outcome, so that nothing is impossible in a new run
OPEN_EVERY = 3  # every third new run of a share expects anything, for a key's first outage
LEAST_FORECAST = 0.02  # of the filter's: an average of rare events is often 0, and still useful
JUMP_WEIGHT = 1e-3  # of a run that starts at three far values; about that of a first change

# The interval. All simulated, so that it covers 92% to 99% on steady and on stepped streams.

Z_95 = 1.96
NOISE_WEIGHT = 0.88
DISAGREEMENT_WEIGHT = 1.25
AVERAGE_SPAN = 0.7  # an average counts as this share of its memory, to allow for its lag
HAZARD_WIDENING = 5.0  # merging hides disagreement: the more, the oftener the key changes
STEADY_NARROWING = 0.2  # a key that never changes pays for changes that do not come
MIX_WIDENING = 1.15  # merged runs hide more when they can differ in more ways
LOW_SLACK = 0.1  # lets the interval of a share seen once or twice reach down to 0

# Dependence between events

FAR_LAG = 11  # a correlation of 0.8 has faded to 0.09 this many events apart
PRIOR_DISTANCES = 3.0  # the prior of the autocorrelation is worth about one burst
DISTANCE_MEMORY = 4096  # leaves the autocorrelation a standard error of about 0.02
MOST_SHARE_CORRELATION = 0.9  # so that a long enough run is always a change
MOST_LEVEL_CORRELATION = 0.99  # so that a noise-free ramp is reported every 1,300 values or so
MOST_CHANCE_CORRELATION = 0.15  # simulated: the most that is written off as chance in a young level
LEVEL_PRIOR_NEARNESS = 0.3  # a level is smooth, with a correlation of 0.9, until it shows otherwise
STEADY_CORRELATION = 0.8  # the most that the budget and the interval allow for; more is drift
BLOCK = 32  # events: several times the length of a burst at that correlation
BLOCK_MEMORY = 1024  # leaves the dispersion a standard error of about 0.04
PRIOR_BLOCKS = 8.0  # of no excess dispersion, so that a young key's first step is not excused
MOST_BLOCK_RATIO = 5.0  # a step not yet found makes one huge χ², which must count for little
CHANCE_ERRORS = 2.0  # dependence within this many standard errors of none may be chance
DISPERSION_POWER = 1.5  # simulated: bursts have longer tails than their variance implies
SHARE_BURST_MARGIN = 3.0  # simulated: the same, for the autocorrelation of a share

# The alarm

BUDGET_MARGIN = 3.0  # one false alarm brings a second that undoes it, and the baseline is estimated
MOST_EVIDENCE = 75.0  # the sum must fit in single precision
MOST_RATIO = 100.0  # of one event's likelihoods, so that no two events are a change
MOST_LEVEL_RATIO = 6.0  # the same for a level: it then takes a run as long as a jump's
LEAST_REPEAT = 1 / 8  # the least chance that an outcome repeats: a clean key needs 7 or 8 yeses
YOUNG_REPEATS = 8.0  # over the baseline's age, added to it: after 50 events, about 12
MIN_CHANGE_ERRORS = 1.5  # standard errors by which a move must pass `min_change`: 93% sure

# A level

RECENT = 16  # values that are kept: twice the run that makes a change
FIRST_VALUES = 12  # judged together, since any of them may be an outlier
GAPS_PER_LIMIT = 5.0  # the winsorising limit, in typical gaps: 1 normal value in 5,000 passes it
DEVIATIONS_PER_LIMIT = 3.7  # what that comes to for normal values
COUNT_LIMITS = 2.0  # simulated: the share of very skewed counts is then within 10% of the truth
MOST_GAP_RATIO = 16.0  # a gap further than this factor from the typical one is of another scale
MOST_MISS = 14.0  # standard deviations; so that no one value wipes out a weight
UNSURE_GAPS = 48.0  # what the limit is worth after a change: it then adapts within a few hundred
VARIANCE_MEMORY = 512  # leaves the variance a standard error of about 5%
LATEST_WEIGHT = 0.8  # of the last block's variance, which by chance is often a quarter too large
LULL = 1.5  # simulated: skewed values have lulls, with this many times less variance, and no change
NOISIER = 1.5  # the limit of 16 values is this many times too large one time in ten
LEAST_VARIANCE = 4e-4  # in squared limits; or the slightest offset of a constant were a change
# Steps that the sum looks for, in standard deviations. At a factor of 3, any step between them
# gathers evidence at 75% or more of the best pace.
SHIFTS = np.array([1.5, 0.5, 0.17, 0.055, -1.5, -0.5, -0.17, -0.055])

# Jumps and excursions. The margins are for each unit of the threshold.

JUMP_LAG = 4  # a step that takes up to this many values is still one jump
RECORD_MARGIN = 0.05  # simulated: 1.75 times the largest move, which a step of 10 sd passes
YOUTH_MARGIN = 0.55  # simulated, in limits over age: the most that such a step passes at age 20
BURST_WORTH = 1 / 8  # of a value that may be part of a burst: 8 repeats come once in 6 at 0.8
FIRST_EXCURSIONS = 8  # simulated: fewer say too little about how they vary

# A quantile

SUSPICION = 10.0  # over the tail: a steady key's sum is past this a few percent of the time
CENTROIDS = 22  # of a sketch: as many as fit twice into 1 kB of state
TAIL_MEMORY = 2000  # values past the quantile; more would be finer than the centroids are
# The alarm's tests. Each has a cut, whose odds of being passed are this multiple of the quantile's,
CUT_ODDS = np.array([1 / 8, 1, 1, 1, 1, 1, 8, 64])
# and asks whether those odds have changed by this ratio. The outer cuts find far moves sooner.
ODDS_RATIOS = np.array([16, 2, 8, 1000, 1 / 2, 1 / 6, 1 / 16, 1 / 64])
