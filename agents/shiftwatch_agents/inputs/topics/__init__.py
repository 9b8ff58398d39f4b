"""Topics, read without a worker: a sample for `check` and `init`, a stretch for a backtest."""
