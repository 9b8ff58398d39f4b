"""Control charts: they hold recent events against the long-run mean, in a few bytes a key."""
