"""A seeded stream of payments in which something changes all the time, and monitors for it."""

import random

START = 1_700_000_000
_PHASE = 400  # events of a key between two of its steps


def monitors_for(topic):
    """Record keys, keys from fields, and a key's life."""
    common = {"topic": topic, "time": "at"}
    return {
        "failures": {**common, "kind": "rate", "value": "failed"},
        "amounts": {**common, "kind": "level", "value": "amount"},
        "cards": {**common, "kind": "mix", "value": "card", "key": "region"},
        "tills": {
            **common, "kind": "rate", "value": "failed", "key": ["region", "till"],
            "silence": True, "expire_after": "2h",
        },
    }  # fmt: skip


def payments(seed, shops=12):
    """Endless, a second apart. Tills fall silent, return, and expire."""
    chance, number = random.Random(seed), 0
    while True:
        shop = chance.randrange(shops)
        is_high = (number // shops + 37 * shop) // _PHASE % 2
        region = shop % 3
        is_shifted = (number // 3) // _PHASE % 2
        till = chance.choice([0, 1 + number // 1500 % 2, 10 + number // 4000])
        yield {
            "key": f"shop-{shop}",
            "at": START + number,
            "failed": chance.random() < (0.7 if is_high else 0.1),
            "amount": round(chance.gauss(80 if is_high else 50, 10), 2),
            "card": chance.choices("abc", [6, 3, 1] if is_shifted else [1, 3, 6])[0],
            "region": f"r{region}",
            "till": till,
        }
        number += 1


def keyed(events):
    return [(event["key"], event) for event in events]
