"""`auto` beside its rivals: `python do bench auto`."""
