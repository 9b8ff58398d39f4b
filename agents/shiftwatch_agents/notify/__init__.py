"""Brings incidents and changes from their topics to people: to a terminal, or to a webhook."""
