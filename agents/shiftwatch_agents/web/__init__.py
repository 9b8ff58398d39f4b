"""What a browser shows: the worker's page, the report of a file, and the history behind both."""
