"""Brings changes from their topic to people: to a terminal, or to a webhook."""
