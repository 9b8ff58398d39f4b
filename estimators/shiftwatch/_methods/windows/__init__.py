"""Detectors that keep a window of events, and compare its older part with its newer."""
