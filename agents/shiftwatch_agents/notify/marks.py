"""What a webhook has had of each record, in the 4,096 bytes that Kafka keeps with an offset.

Only the offsets at which the mark changes are stored, so any number of records that were all sent,
or all held back, take a few bytes.
"""

import base64
import hashlib
import zlib
from bisect import bisect_right
from collections.abc import Mapping
from enum import IntEnum
from itertools import accumulate, groupby, pairwise

import msgspec

_MOST_BYTES = 4000
_CODES = 8  # four marks, each with and without a severity label


class Mark(IntEnum):
    UNSENT = 0
    UNSURE = 1  # it is not known whether the webhook has the incident, so it must get the end
    TRIED = 2  # a post was begun, and may have arrived
    SENT = 3  # the webhook accepted it, or a later record of its incident


# The second part says that a release without severities posted the incident. Its alert must keep
# its labels, or the upgrade would page again.
Marked = tuple[Mark, bool]


class _Metadata(msgspec.Struct, omit_defaults=True):
    steps: bytes = b""
    # That release stored digests of ids: of those that it had sent in full, and in part.
    told: set[str] = set()
    owed: set[str] = set()
    is_cut: bool = False  # the lists had no room for all that was open


def encode_marks(marks: Mapping[int, Marked]) -> str:
    """`marks` are by offset. An offset between them is read back with the mark before it."""
    codes = [(at, 2 * mark + is_unlabelled) for at, (mark, is_unlabelled) in sorted(marks.items())]
    codes.append((max(marks, default=-1) + 1, 0))
    steps = [next(run) for _, run in groupby(codes, key=lambda step: step[1])]
    while True:
        numbers = [(at - last) * _CODES + c for (last, _), (at, c) in pairwise([(0, 0), *steps])]
        encoded = msgspec.json.encode(_Metadata(zlib.compress(msgspec.msgpack.encode(numbers))))
        if len(encoded) <= _MOST_BYTES:
            return encoded.decode()
        steps = [(0, 2 * Mark.UNSURE), *steps[len(steps) // 8 :]]


class SavedMarks:
    """The marks that were saved with `position`, by this version or an earlier one."""

    def __init__(self, position: int = 0, metadata: str = "") -> None:
        self._position, self._saved, numbers = position, _Metadata(), []
        try:
            self._saved = msgspec.json.decode(metadata, type=_Metadata)
            numbers = msgspec.msgpack.decode(zlib.decompress(self._saved.steps), type=list[int])
        except (msgspec.DecodeError, zlib.error):
            pass  # a first start, an earlier version, or a position that another tool set
        self._offsets = list(accumulate(number // _CODES for number in numbers))
        self._codes = [0, *(number % _CODES for number in numbers)]

    def of(self, offset: int, incident_id: str) -> Marked:
        saved, digest, is_past = self._saved, _digest(incident_id), offset < self._position
        if digest in saved.told or digest in saved.owed:
            return Mark.SENT if is_past and digest in saved.told else Mark.TRIED, True
        if saved.is_cut and is_past:
            return Mark.UNSURE, True
        mark, is_unlabelled = divmod(self._codes[bisect_right(self._offsets, offset)], 2)
        return Mark(mark), bool(is_unlabelled)


def _digest(incident_id: str) -> str:
    return base64.b64encode(hashlib.blake2b(incident_id.encode(), digest_size=6).digest()).decode()
