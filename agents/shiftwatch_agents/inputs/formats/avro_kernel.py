"""Runs an Avro plan: a list of steps, each of which writes a fixed text and then reads a value."""

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_tokens import copy_bytes
from shiftwatch_agents.inputs.formats.plans import (
    DAMAGED,
    DONE,
    TOO_LARGE,
    UNSURE,
    read_varint,
    zigzag,
)
from shiftwatch_agents.inputs.formats.writing import (
    ROOM,
    UNWRITTEN,
    put_base64,
    put_big_endian,
    put_closer,
    put_decimal,
    put_float,
    put_string,
    put_time,
    put_truth,
)

# A step's columns. SIZE is that of its value in bytes, or else a NUMBER, or PREFIXED by its length.
ACTION, SIZE, ARGUMENT, TEXT_START, TEXT_END = range(5)
NUMBER, PREFIXED = -1, -2
# BRANCH is followed by a JUMP for each choice. ITEM starts each item of an array or a map, and
# jumps at their end. Its row of `blocks` holds how many items are left, and where they must end.
# SCALED is a decimal whose SCALE came just before it.
(
    SKIP, JUMP, BRANCH, ITEM, CLOSE, END, LIBRARY,
    STRING, LONG, TRUTH, FLOAT, BYTES, DECIMAL, TIME, NANOSECONDS, SCALE, SCALED,
) = range(17)  # fmt: skip


@kernel(allocates=False)
def run_avro(
    steps: np.ndarray,
    blocks: np.ndarray,
    texts: np.ndarray,
    data: np.ndarray,
    out: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    limits: np.ndarray,
    out_ends: np.ndarray,
    outcomes: np.ndarray,
) -> int:
    put = 0
    for i in range(len(starts)):
        first, limit = put, put + limits[i]
        if limit > len(out):
            return i
        at, end, step, outcome, scale = starts[i], ends[i], 0, DAMAGED, 0
        while True:
            row = steps[np.uint64(step)]
            action, size, argument = row[ACTION], row[SIZE], row[ARGUMENT]
            number, step = 0, step + 1
            if size < 0:
                number, at = read_varint(data, at, end)
                number = zigzag(number)
                size = number if size == PREFIXED else 0
            if not 0 <= size <= end - at:
                break
            value, at = at, at + size
            if action == SKIP:
                continue
            if put + row[TEXT_END] - row[TEXT_START] + 6 * size + ROOM > limit:
                outcome = TOO_LARGE
                break
            put = copy_bytes(texts, row[TEXT_START], row[TEXT_END], out, put)
            if action == STRING:
                put = put_string(data, value, at, out, put)
            elif action == JUMP:
                step = argument
            elif action == SCALE:
                scale = number
            elif action == SCALED:
                put = put_big_endian(data, value, at, scale, out, put)
            elif action == BRANCH:
                if not 0 <= number < argument:
                    break
                step += number
            elif action == END:
                outcome = DONE if at == end else DAMAGED
                break
            elif action == ITEM:
                block = blocks[step - 1]
                if block[2] != i + 1:  # an earlier record may have broken off here
                    block[0], block[1], block[2] = 0, -1, i + 1
                if not block[0]:
                    if block[1] >= 0 and block[1] != at:
                        break
                    count, at = read_varint(data, at, end)
                    count, block[1] = zigzag(count), -1
                    if count < 0:
                        length, at = read_varint(data, at, end)
                        if not 0 <= zigzag(length) <= end - at:
                            break
                        count, block[1] = -count, at + zigzag(length)
                    if not 0 <= count <= end - at:
                        break
                    block[0] = count
                if block[0]:
                    block[0] -= 1
                else:
                    step = argument
            else:
                put = _put(action, argument, number, data, value, at, out, put)
            if put == UNWRITTEN:
                outcome = UNSURE
                break
        put = put if outcome == DONE else first
        out_ends[i], outcomes[i] = put, outcome
    return len(starts)


@kernel(allocates=False)
def _put(
    action: int,
    argument: int,
    number: int,
    data: np.ndarray,
    at: int,
    end: int,
    out: np.ndarray,
    put: int,
) -> int:
    if action == LONG:
        return put_decimal(number, np.int64(0), out, put)  # type: ignore[arg-type]
    if action == TRUTH:
        return put_truth(data[at] != 0, out, put)
    if action == FLOAT:
        return put_float(data, at, end - at, out, put)
    if action == TIME or action == NANOSECONDS:  # noqa: SIM109
        return put_time(number if action == TIME else number // 1000, argument, out, put)
    if action == DECIMAL:
        return put_big_endian(data, at, end, argument, out, put)
    if action == BYTES:
        return put_base64(data, at, end, out, put)
    return put_closer(argument, out, put) if action == CLOSE else UNWRITTEN
