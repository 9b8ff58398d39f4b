"""Twelve hours of records as five kinds of source write them, each with one planted fault."""

import json
import random
from datetime import UTC, datetime

START, MINUTES, FAULT = 1_700_006_400, 720, range(600, 630)


def _moments(dice, a_minute=24):
    """Each event's number and time, and whether the fault is on."""
    for number in range(MINUTES * a_minute):
        seconds = (number + dice.random()) * 60 / a_minute
        yield number, datetime.fromtimestamp(START + seconds, UTC), seconds // 60 in FAULT


def _lines(objects):
    return "".join(json.dumps(each) + "\n" for each in objects)


def payments():
    dice = random.Random(1)
    for number, at, is_on in _moments(dice):
        processor = dice.choice(["north", "south", "east"])
        fails = dice.random() < (0.7 if is_on and processor == "east" else 0.02)
        yield {
            "payment_id": f"pay_{dice.getrandbits(48):x}",
            "order": {"id": 7_000_000 + number // 3, "note": "leave it at the door, if you can"},
            "customer_born": f"19{dice.randint(40, 99)}-03-{dice.randint(10, 28)}",
            "created_at": at.isoformat(),
            "merchant": f"m{dice.randrange(30)}",
            "processor": processor,
            "country": dice.choice(["DE", "NO", "FR"]),
            "status": dice.choice(["declined", "do_not_honor"]) if fails else "approved",
            "decline_reason": dice.choice(["funds", "fraud"]) if fails else None,
            "amount": round(dice.lognormvariate(3, 0.5), 2),
            "latencyMs": round(dice.lognormvariate(5, 0.3)),
        }


def payment_json():
    return _lines(payments())


def nginx_log():
    dice, lines = random.Random(2), []
    for _, at, is_on in _moments(dice):
        path = dice.choice(["/", "/cart", "/pay", "/search"])
        status = 502 if dice.random() < (0.7 if is_on and path == "/pay" else 0.005) else 200
        lines.append(
            f"10.0.{dice.randrange(9)}.{dice.randrange(9)} - - [{at:%d/%b/%Y:%H:%M:%S +0000}]"
            f' "{dice.choice(["GET", "POST"])} {path}?n={dice.getrandbits(30)} HTTP/1.1" {status}'
            f' {dice.randint(200, 900)} "-" "Mozilla/{dice.randint(4, 5)}.0 (X11; Linux x86_64)"'
            f" {dice.lognormvariate(-3, 0.3):.3f}\n"
        )
    return "".join(lines)


def otlp_spans():
    def pair(key, value):
        return {"key": key, "value": {"stringValue": value}}

    dice, exports, spans = random.Random(3), [], {"cart": [], "pay": []}
    for number, at, is_on in _moments(dice):
        service, start = dice.choice(list(spans)), int(at.timestamp() * 1e9)
        took = dice.lognormvariate(17, 0.3) * (10 if is_on and service == "pay" else 1)
        spans[service].append({
            "traceId": f"{number // 12:032x}", "spanId": f"{dice.getrandbits(64):016x}",
            "name": dice.choice(["GET /a", "GET /b"]), "kind": 2,
            "startTimeUnixNano": str(start), "endTimeUnixNano": str(start + int(took)),
            "status": {"code": 2} if dice.random() < 0.01 else {},
            "attributes": [pair("user.id", f"u{dice.randrange(50)}")],
        })  # fmt: skip
        if number % 24 == 23:
            resources = [
                {
                    "resource": {"attributes": [pair("service.name", s)]},
                    "scopeSpans": [{"spans": o}],
                }
                for s, o in spans.items()
            ]
            exports.append({"resourceSpans": resources})
            spans = {"cart": [], "pay": []}
    return _lines(exports)


def debezium_rows():
    dice, events = random.Random(4), []
    for number, at, is_on in _moments(dice):
        shop, stamp = dice.choice([11, 12, 13]), int(at.timestamp() * 1000)
        total = dice.lognormvariate(3, 0.4) * (100 if is_on and shop == 12 else 1)
        row = {"id": number, "shop_id": shop, "status": "open", "total": f"{total:.2f}"}
        source = {"connector": "postgresql", "table": "orders", "ts_ms": stamp, "lsn": 9 * number}
        op = "r" if number < 50 else "c"
        events.append(
            {"before": None, "after": row, "source": source, "op": op, "ts_ms": stamp + 5}
        )
    return _lines(events)


def prometheus_csv():
    dice, totals = random.Random(5), {}
    lines = ["__name__,instance,job,code,timestamp,value"]
    for minute in range(MINUTES):
        for host in ("a:9100", "b:9100", "c:9100"):
            at = START + 60 * minute
            for code, usual in ((200, 900), (404, 60)):
                share = 0.1 if minute in FAULT and host == "b:9100" else 1
                before = 0 if (minute, host) == (300, "a:9100") else totals.get((host, code), 0)
                totals[host, code] = before + round(share * dice.gauss(usual, usual**0.5))
                lines.append(f"http_requests_total,{host},web,{code},{at},{totals[host, code]}")
            lines.append(f"node_load1,{host},web,,{at},{dice.gauss(2, 0.1):.2f}")
    return "\n".join(lines)
