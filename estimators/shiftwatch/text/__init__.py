"""Turn running text into topics, which a `mix` tracker then follows.

>>> import shiftwatch
>>> from shiftwatch import text
>>> model = text.keywords({"billing": ["refund", "credit card"], "login": ["password"]})
>>> topics = model.categories("New password, and my credit card is gone. Refund, please!")
>>> topics
['login', 'billing', 'billing']
>>> model.topic("New password, and my credit card is gone. Refund, please!")
'billing'
>>> tickets = shiftwatch.tracker("mix", method="mean")
>>> tickets.run(topics).categories
['login', 'billing']
>>> text.load(model.to_bytes()).categories("REFUND")
['billing']

Both kinds of model follow Hammer and Yazidi's paper on estimation in abruptly changing
environments, section 6.2.
"""

from shiftwatch.text._keywords import keywords, learn_keywords
from shiftwatch.text._load import load
from shiftwatch.text._model import Model
from shiftwatch.text._regression import learn_regression

__all__ = ["Model", "keywords", "learn_keywords", "learn_regression", "load"]
