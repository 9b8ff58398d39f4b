"""Events to integer sums by bucket, leaf and key, which can be added up in any order."""
