"""Every constant that decides what is an incident, with its reason.

Sizes of arrays stand beside those arrays. `bench incidents --ablate` shows what each rule is worth.
"""

from typing import NamedTuple

# A view compares a window of the latest buckets with a baseline. 0 is the long memory.
WINDOWS = (1.0, 1.0, 4.0, 16.0, 64.0)
BASELINES = (4.0, 60.0, 200.0, 0.0, 0.0)
DOUBTS = (0.0, 0.3, 0.6, 1.0, 1.0)  # a short baseline takes up most of the forecast's error
VIEWS = len(WINDOWS)
JUMP, SUDDEN, STEP, LONG = range(4)

# Earlier days behind each median: any, those of the same type, and those of the same weekday.
DAYS = (3, 5, 4)
FIRST = 5  # values whose median starts a series, so that no absurd one does
WARM_UP = 16  # values before a series is judged by its own past


class Constants(NamedTuple):
    """Spans are in buckets with events, unless the name says otherwise."""

    # Scopes
    makeup: float = 1  # how far the make-up of a bucket's events moves what is expected of it
    clumps: float = 2  # in a bucket that may be retries. More at once are a surge.
    clump: float = 3  # times a key's usual events, beyond which they are a clump
    most_retries: float = 100  # a larger clump is a flood
    stray: float = 4  # standard deviations that one event among random ones may count for
    few_orders: float = 6  # so many in a bucket may all be large by chance
    newcomer: float = 4  # times the spread of the parts that it joins, by which a level may differ
    least_variety: float = 0.05  # of parts' logarithms, however alike those so far have been
    hidden_doubt: float = 0.3  # of the traffic that an incident hides from a wider scope

    # Forecast
    memory_days: float = 3  # longer than a weekend, and short enough to follow growth
    least_memory: float = 200  # so that long buckets still give a steady variance
    sharpness: float = 6  # a candidate with 12% more error gets half the weight
    own_cycles: float = 1  # the weight of the medians of earlier days
    borrowed_cycles: float = 1  # the weight of the shapes of wider scopes
    first_day_doubt: float = 0.1  # of what follows people, at a time of day never seen
    first_day_hours: float = 0.5  # a volume's memory then, since any drift may be its cycle
    quiet_day: float = 0.5  # a holiday or a first weekend may fall to this part of the known low
    office_hours: float = 1  # whether a volume first seen in the morning may stop that evening
    recurring: float = 1.25  # times a departure that comes at the same time on most days
    monthly: float = 1.5  # a day of the month must have differed by this factor twice

    # Score
    odd: float = 3  # the z-score from which a value is worth a second look
    striking: float = 0.6  # of the threshold, from which a value is remembered for its time of day
    doubt: float = 1  # the weight of the candidates' disagreement
    clip: float = 8  # standard deviations that one value may teach
    steady_wander: float = 0.5  # the part of a reading's wander that does not grow with its value
    steady_counts: float = 0.1  # the same for random events, whose chance covers quiet hours
    most_wander: float = 0.3  # of a share's odds: larger swings are what people want to hear of
    clump_memory: float = 4000  # buckets of any series, so that one bad day does not set it
    steady: float = 2  # the long z-score below which a large count is a clump, and no slow swing
    logs: float = 1  # how far a level of random events is judged by its logarithm
    block_hours: float = 3  # the span of which a series' usual extreme is taken
    least_block: float = 12  # fewer values have no extreme to speak of
    blocks: float = 16  # two days of them
    margin: float = 2.4  # times the usual extreme, at the default budget
    jump_margin: float = 0.8  # as a part of that: jumps have the lightest tails
    warnings: float = 3  # times the budget, for incidents of both severities together
    floor_margin: float = 0.5  # added to the z-score that this allows, since no model is exact
    of_record: float = 0.6  # a departure far below what has happened twice is no news
    record_blocks: float = 56  # a week, over which a record fades
    near_record: float = 0.3  # from this part of it, a block has had a burst
    of_frequent: float = 4  # with bursts in half the blocks, an alarm needs 1.6 times the record
    of_level: float = 0.4  # a brief departure must not be small beside both the level
    of_swing: float = 2  # and the cycle's swing
    falls: float = 1  # how far a count's fall is judged by its logarithm
    lone_bucket: float = 0.5  # of the threshold, that a warning needs without its worst bucket
    away: float = 0.3  # of a departure must lead away from the long-run value; a return is none
    youth: float = 42  # the age at which thresholds are twice their final height
    slow_youth: float = 4  # and more for each bucket of a window, since it has seen fewer of those
    known_youth: float = 0.2  # the part of that which remains where all variance is chance
    patience: float = 32  # for which random events that look odd are not learnt
    critical: float = 1.5  # times the threshold; most false alarms stay below it

    # Locate
    penalty: float = 2  # in log likelihood, for each scope that a name has
    clearly_better: float = 1.1  # times the likelihood ratio of a simpler name
    renaming: float = 1.03  # the same for a new name, beyond its penalty; nearer ones are rivals
    most_of: float = 0.8  # parts that hold this much of a wider scope are named as that
    handover: float = 0.5  # of a scope's lost traffic that newcomers must have taken over

    # Life cycle
    hold_minutes: float = 60  # of calm before an incident is resolved,
    least_hold: float = 3  # but one good bucket may be luck,
    most_hold: float = 12  # and people want to hear of a recovery soon
    flapping_hours: float = 6  # the longest wait for one that has relapsed,
    most_flapping: float = 60  # and that in buckets
    kept_hold: float = 0.9  # of that wait, for the scope's next incident
    calm: float = 4  # the log likelihood ratio for recovery
    worse: float = 2.5  # times the last reported departure is news
    marked: float = 1.25  # times the peak of an incident that was no fault is still the like
    receding: float = 0.8  # of its mean departure, below which a fault is no new normal yet
    width: float = 6  # an incident that adds up to no more buckets of its peak was a burst
    storm: float = 4  # incidents within `storm_minutes`, after which further ones join the last,
    storm_minutes: float = 15  # since nobody can take in more


CONSTANTS = Constants()
