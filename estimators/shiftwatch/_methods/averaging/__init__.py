"""Estimators that average, and never report a change."""
