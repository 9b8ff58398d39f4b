"""From a key as outputs show it back to its bytes."""

from shiftwatch_agents.engine.columns.strings import readable


def key_spellings(key: str) -> list[bytes]:
    """The key as text and, last, the binary key that would be shown in the same way."""
    try:
        raw = bytes.fromhex(key.removeprefix("0x"))
    except ValueError:
        return [key.encode()]
    return [key.encode(), raw] if key and readable(raw) == key else [key.encode()]
