"""Events to each key's estimate and its changes."""
