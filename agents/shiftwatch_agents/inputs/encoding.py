"""Tells the encoding of a file or a config."""

# With more choices, a file that has few accents is often taken for Cyrillic or Chinese.
_CHOICES = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def encoding_of(sample: bytes) -> str:
    import chardet  # slow to import

    found = chardet.detect(
        sample, include_encodings=_CHOICES, max_bytes=len(sample) + 1, compat_names=False
    )
    return (found["encoding"] or "ascii").replace("ascii", "utf-8")
