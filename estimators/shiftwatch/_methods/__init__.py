"""The methods, one a file, grouped by what they do. `_registry` lists them."""
