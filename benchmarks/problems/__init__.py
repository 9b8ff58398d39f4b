"""How well incidents are joined into problems, and their causes named."""
