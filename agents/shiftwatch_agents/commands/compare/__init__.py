"""Runs a monitor's events through each method that suits them, and scores the results."""
