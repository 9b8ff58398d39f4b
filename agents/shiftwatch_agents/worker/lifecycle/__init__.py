"""How a worker and its tasks start, fail and stop."""
