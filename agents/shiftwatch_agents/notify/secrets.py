"""Reads a webhook's address and PagerDuty's routing key. No message here shows either."""

import re

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.security import read_secret


def read_address(variable: str | None, file: str | None) -> str:
    if "://" in (variable or file or ""):
        raise ShiftwatchError(
            "The webhook's address is a secret, and others can see a command line. Give the name"
            " of a variable that holds it (--webhook-env SLACK_URL), or a file (--webhook-file)."
        )
    return _read("--webhook", "address", variable, file)


def read_routing_key(variable: str | None, file: str | None) -> str:
    # PagerDuty's keys have 32 letters and digits, and some would pass for a variable's name.
    if re.fullmatch(r"[A-Za-z0-9]{32}", variable or file or ""):
        raise ShiftwatchError(
            "The routing key is a secret, and others can see a command line. Give the name of a"
            " variable that holds it (--routing-key-env PD_KEY), or a file (--routing-key-file)."
        )
    key = _read("--routing-key", "routing key", variable, file).strip()
    if not re.fullmatch(r"[!-~]+", key) or "://" in key:
        raise ShiftwatchError(
            "The routing key must be one word. In PagerDuty, it is the Integration Key of an"
            " Events API v2 integration."
        )
    return key


def _read(flag: str, noun: str, variable: str | None, file: str | None) -> str:
    if bool(variable) == bool(file):
        raise ShiftwatchError(f"Give exactly one of {flag}-env and {flag}-file.")
    try:
        return read_secret(flag, variable, file)
    except ShiftwatchError as error:  # it words its message for a config's passwords
        message = str(error).replace(f"{flag}_", f"{flag}-").replace("password", noun)
        raise ShiftwatchError(message) from None
