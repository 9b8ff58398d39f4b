"""How far each series is from its forecast, measured by how far it usually is."""
