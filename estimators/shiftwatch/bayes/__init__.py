"""Naïve Bayes classifiers that keep up when the link between features and label drifts.

>>> from shiftwatch import bayes
>>> model = bayes.counting()
>>> for failing in ["eu"] * 500 + ["us"] * 100:
...     for region in ("eu", "us"):
...         model.update({"region": region}, "error" if region == failing else "ok")
>>> model.predict({"region": "eu"}), model.predict({"region": "us"})
('ok', 'error')

Both follow Bifet and Gavaldà, "Learning from Time-Changing Data with Adaptive Windowing",
section 4.1.
"""

from shiftwatch.bayes._counting import counting
from shiftwatch.bayes._model import Model
from shiftwatch.bayes._rebuilding import rebuilding

__all__ = ["Model", "counting", "rebuilding"]
