"""Prints made-up payments for payments.yml, one a second up to now, as JSON Lines.

Halfway through, those of the merchant m7 begin to fail.
"""

import json
import random
import time

COUNT = 20_000

dice, start = random.Random(1), int(time.time()) - COUNT
for number in range(COUNT):
    merchant = f"m{dice.randrange(10)}"
    risk = 0.3 if merchant == "m7" and number > COUNT / 2 else 0.03
    payment = {
        "at": start + number,
        "merchant": merchant,
        "status": "declined" if dice.random() < risk else "paid",
        "method": dice.choices(["card", "wallet", "invoice"], [6, 3, 1])[0],
        "country": dice.choice(["DE", "FR", "NO"]),
        "latency_ms": round(dice.lognormvariate(5.3, 0.4)),
    }
    print(json.dumps(payment))
