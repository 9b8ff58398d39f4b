"""Reads a saved text model. It is plain JSON, so loading one never runs code."""

import json

from shiftwatch._errors import InvalidInput
from shiftwatch.text._keywords import keywords
from shiftwatch.text._model import FORMAT, VERSION, Model
from shiftwatch.text._regression import restore_regression

_REMEDY = "Save the model again with its `to_bytes()`."


def load(saved: bytes) -> Model:
    """The model whose `to_bytes` gave `saved`."""
    if not isinstance(saved, bytes | bytearray):
        raise InvalidInput(f"load() takes a model's bytes, not {saved!r:.60}. Read the file first.")
    try:
        fields = json.loads(saved)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"A text model is JSON, but this is not: {error}. {_REMEDY}") from None
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise InvalidInput(f'This is no text model: it lacks "format": "{FORMAT}". {_REMEDY}')
    if (version := fields.pop("version", None)) != VERSION:
        raise InvalidInput(
            f"The text model has version {version!r:.20}, but this Shiftwatch reads {VERSION}."
            " Upgrade Shiftwatch, or learn the model again."
        )
    try:
        if set(fields) == {"keywords"}:
            return keywords(fields["keywords"])
        if set(fields) == {"regression"}:
            return restore_regression(fields["regression"])
        raise InvalidInput(f"It must hold keywords or a regression, but has {list(fields)!r:.60}.")
    except InvalidInput as error:
        raise InvalidInput(f"The text model is damaged. {error} {_REMEDY}") from None
