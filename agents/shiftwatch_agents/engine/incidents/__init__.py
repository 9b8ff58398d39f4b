"""Incidents: stretches of time in which a part of the traffic is outside what is usual for it.

A bucket goes this way once. docs/how-it-works/incident-model.md has the equations.

```
sums ─► scopes ─► forecast ─► score ─► locate ─► lifecycle ─► records
```

A *scope* is a part of the traffic. A *series* is one scope's value or, in a mix, its share of one
category, which is then its *channel*.
"""
