"""What each series should be in a bucket, by its own past and the shapes of wider scopes."""
