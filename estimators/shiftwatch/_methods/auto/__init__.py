"""The tracker that needs no tuning. docs/auto.md explains it; here is where its parts are.

`estimate` and `alarm` each keep their own `guesses`. `bursts` tells the alarm how far to believe
the events. `shares` fits these to a `rate` and a `mix`; `level_estimate`, `level_alarm` and
`recent` fit them to a `level`. `layout` lists all that a key remembers.
"""
