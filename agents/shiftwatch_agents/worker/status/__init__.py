"""What a worker shows of itself: routes, metrics, doubts and lasting obstacles."""
