"""Columns of text without a Python object for each value, and what can be read from them."""
