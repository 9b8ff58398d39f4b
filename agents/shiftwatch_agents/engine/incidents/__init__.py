"""Incidents: stretches of time in which a part of the traffic is outside what is usual for it."""
