"""From cells to scopes: which are watched, and what each had in a bucket."""
