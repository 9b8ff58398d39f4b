"""The command line, and the work that only one command does."""
