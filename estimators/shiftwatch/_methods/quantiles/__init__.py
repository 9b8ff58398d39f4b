"""Trackers of a quantile."""
