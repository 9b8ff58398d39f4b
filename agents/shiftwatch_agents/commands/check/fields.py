"""The field that a wrong name was meant to be."""

from collections.abc import Sequence

from shiftwatch.internal import suggestion


def suggest_field(given: str, names: Sequence[str]) -> str:
    """A name may be misspelt, lack the objects around it, or stop at one of them."""
    leaf = _leaf(given)
    for name in names:
        if _leaf(name) == leaf or name.startswith(f"{given}."):
            return f" Did you mean {name!r}?"
    if close := suggestion(given, names):
        return close
    return next((f" Did you mean {n!r}?" for n in names if suggestion(leaf, [_leaf(n)])), "")


def _leaf(name: str) -> str:
    return name.rpartition(".")[2].casefold()
