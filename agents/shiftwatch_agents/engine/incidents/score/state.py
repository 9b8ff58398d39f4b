"""What a score remembers."""

import numpy as np

from shiftwatch_agents.engine.incidents.rules import layout

TRAIL = 64  # buckets

SCORE = layout(
    "score"  # signed; beyond 1 is an alarm
    " forecast plain value n below above"  # the bucket in hand, as it was judged
    " variance"  # its wander
    " noise dispersion amount"  # by chance: see `noise_of`
    " level swing doubt usual_n"  # of the forecast, and of the weights
    " limit_x limit_n",  # since it was last within the limit
    "clearest clumped count in_block blocks"
    " paused held"  # buckets in a row from which nothing was learnt
    " is_signed is_held_to_others run limit_run is_beyond",
    bursty=("<f8", 2),  # the share of blocks that came near the record
)
VIEW = layout(
    "n n2 x forecast doubt scale below above"  # the window's fading weights and means
    " largest"  # what a volume's highest bucket, or one event of a share, adds to `x`
    " base_n base_residual base_scale"  # and of the baseline
    " size by_chance"  # the mean absolute departure, and the mean variance by chance
    " expected error departure z chance reach"  # of the bucket in hand; `reach` would be an alarm
    " burst_size",  # what an incident would teach, should it prove brief
    burst_top=("<f8", 2),
    burst_far=("<f8", 2),
    far=("<f8", 2),
    farthest=("<f8", 2),
    record=("<f8", 2),
    top=("<f8", 2),  # the highest z-score of the block in hand
    usual=("<f8", 2),  # and of a usual block
)
# A ring of each series' latest buckets, with all of its cells. `n` is 0 where it had none.
POINT = np.dtype([(name, "<f4") for name in ("value", "n", "expected", "shift")])
