"""The words by which a field's name, or its value, says what it is."""

import re
from itertools import chain

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")


def words_of(name: str) -> list[str]:
    """The same for `latency_ms`, `latencyMs` and `Latency (ms)`."""
    return [word.lower() for word in _WORD.findall(name)]


def _words(*lines: str) -> tuple[str, ...]:
    return tuple(chain.from_iterable(map(str.split, lines)))


# Where order matters, the best comes first.
TIME = _words("timestamp time ts at datetime date created when day epoch")
CALENDAR = _words("year quarter month week weekday dow day hour minute second date")
OWNER = _words(
    "service merchant shop store seller tenant host hostname instance server node pod sensor",
    "machine station site account customer app application job queue table device",
)
ENTITY = (*OWNER, *_words("route endpoint path url series metric"))
DIMENSION = _words(
    "version release region zone datacenter dc cluster country processor provider bank gateway",
    "name operation method platform os browser channel type",
)
ID = _words("id uuid guid code number no nr num hash key ref")
NO_GROUP = _words(
    "ip addr address email phone user username session agent referer referrer query request token",
    "trace span parent thread pid port seq sequence offset index row unnamed lsn",
    "lat lon lng latitude longitude",
)
TEXT = _words("message msg body text description comment note title stacktrace")

LATENCY = _words("latency duration elapsed took runtime delay rt ttfb lag wait")
TIME_UNIT = _words("ms millis milliseconds us micros ns nanos sec secs seconds time")
AMOUNT = _words("amount total price revenue cost sum")
COUNT = _words("requests attempts calls transactions events hits total count cnt n")
SIZE = _words("size bytes length")  # it follows what was asked for, and seldom a fault
MEASURE = (*LATENCY, *TIME_UNIT, *AMOUNT, *COUNT, *SIZE, *_words("value quantity qty items"))
METRIC_NAME = _words("name metric measurement field series")

RESULT = _words("status result outcome response exit return")
STATUS = _words("status result outcome code level severity state")
ERROR = _words("error err exception failure")
FAILURE = _words(
    "error errors err fail failed fails failure failures fault declined decline denied rejected",
    "refused timeout timeouts timedout expired cancelled canceled aborted exception fatal critical",
    "crit severe panic emerg invalid unavailable unsuccessful unhealthy down bad blocked ko nok",
)
SUCCESS = _words(
    "ok success successful succeeded paid approved accepted authorized authorised captured settled",
    "complete completed done passed pass delivered healthy up good valid unset info",
)
NEUTRAL = _words(
    "new open created pending queued processing running started active sent shipped confirmed",
    "placed closed refunded trace debug notice warn warning",
)
