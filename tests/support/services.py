"""Changes and incidents to send, servers to receive them, and commands to run."""

import json
import shutil
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import msgspec

from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from tests.support.kafka import free_port, wait_until

ROOT = Path(__file__).parents[2]
SECRET = "s3cr3t-t0ken"
MARKUP = "<!channel> <https://example.org|*pay*> &amp; \x1b[2J\x9b\u202e\n:x: Zoë"
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def change(number, monitor="failures", key=None, after=0.5, **fields):
    key = f"k{number}" if key is None else key
    record = {
        "id": f"id{number}", "type": "change", "monitor": monitor, "kind": "rate", "key": key,
        "direction": "up", "before": 0.01, "after": after, "started_at": "2013-02-08T11:00:00Z",
        "detected_at": "2013-02-08T11:30:00Z", "events": 900, "evidence": {"method": "auto"},
        "summary": f"{monitor} for {key} rose from 1% to {after:.0%}.",
    }  # fmt: skip
    return record | fields


def record(*arguments, **fields):
    return msgspec.convert(change(*arguments, **fields), ChangeRecord)


def rfc3339(seconds):
    return datetime.fromtimestamp(int(seconds), UTC).isoformat().replace("+00:00", "Z")


def incident(name, state="opened", at=None, monitor="failures", scope=None, **fields):
    """A record of the incidents topic. `at` is in seconds since 1970, and by default now."""
    at, scope = time.time() if at is None else at, {"country": "DE"} if scope is None else scope
    has_ended = state == "resolved"
    record = {
        "id": name, "monitor": monitor, "kind": "rate", "state": state, "direction": "up",
        "scopes": [scope], "observed": 0.3, "expected": 0.01, "keys": 12, "top_keys": ["m7"],
        "started_at": rfc3339(at - 300), "opened_at": rfc3339(at), "at": rfc3339(at),
        "ended_at": rfc3339(at - 60) if has_ended else None,
        "outcome": "recovered" if has_ended else None,
        "summary": f"{monitor} for {' '.join(scope.values())} is {state}.",
    }  # fmt: skip
    return msgspec.convert(record | fields, IncidentRecord)


def problem(name, *incidents, state="opened", deploy=None, **fields):
    """A record of the problems topic. The first of `incidents` is its cause, and has its times."""
    first, has_ended = incidents[0], state == "resolved"
    causes = [
        {"scope": each.scopes[0], "monitor": each.monitor, "why": each.summary, "deploy": None}
        for each in incidents[:3]
    ]
    causes[0]["deploy"] = deploy
    record = {
        "id": name, "state": state, "severity": "critical", "labels": first.labels,
        "summary": f"Likely cause: {' '.join(first.scopes[0].values())}. It is {state}.",
        "started_at": first.started_at, "opened_at": first.opened_at, "at": first.at,
        "ended_at": first.ended_at or first.at if has_ended else None,
        "outcome": "recovered" if has_ended else None,
        "incidents": [each.id for each in incidents], "causes": causes, "examples": first.examples,
        "affected": [{"monitor": each.monitor, "scopes": each.scopes} for each in incidents],
    }  # fmt: skip
    return msgspec.convert(record | fields, ProblemRecord)


class Receiver(ThreadingHTTPServer):
    """A webhook. `answer` maps a body to a status, to one with headers, or to None to hang up."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}/hooks/{SECRET}"
        self.answer = lambda body: 200
        self.requests, self.accepted = [], []

    def ids(self):
        return [each["id"] for body in self.accepted for each in body["changes"]]

    def notices(self):
        """What an Alertmanager has sent here: each alert's id and status."""
        alerts = (alert for body in self.accepted for alert in body["alerts"])
        return [(alert["labels"]["id"], alert["status"]) for alert in alerts]

    def handle_error(self, request, client_address):
        """Clients get killed in the middle of a request."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers))
        if (answer := self.server.answer(body)) is None:
            return
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        if status in (200, 202):
            self.server.accepted.append(body)
        self.send_response(status, f"Cannot POST {self.path}")
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(f"Cannot POST {self.path}".encode())

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


class Process(subprocess.Popen):
    """A program whose output can be read while it runs, and that ends with the `with` block."""

    def __init__(self, command, stem, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            super().__init__(command, stdout=out, stderr=err, **options)

    def __exit__(self, *exception):
        self.kill()
        self.wait()

    @property
    def out(self):
        return self._out.read_text(encoding="utf-8")

    @property
    def err(self):
        return self._err.read_text(encoding="utf-8")

    def wait_for(self, condition, timeout=120):
        wait_until(lambda: condition() or self.poll() is not None, timeout)
        assert condition(), f"It ended with {self.returncode}:\n{self.err}"


class Alertmanager:
    """A real one, which tells `receiver` of each alert by itself, within a second or two."""

    def __init__(self, folder, receiver):
        route = {
            "receiver": "ours",
            "group_by": ["..."],
            "group_wait": "0s",
            "group_interval": "1s",
        }
        receivers = [{"name": "ours", "webhook_configs": [{"url": receiver.address}]}]
        (folder / "am.yml").write_text(json.dumps({"route": route, "receivers": receivers}))
        self._folder, self.url = folder, f"http://127.0.0.1:{free_port()}"

    def __enter__(self):
        command = [
            program("prometheus-alertmanager", "alertmanager"),
            f"--config.file={self._folder / 'am.yml'}",
            f"--storage.path={self._folder / 'am-data'}",
            f"--web.listen-address={self.url.removeprefix('http://')}",
            "--cluster.listen-address=",
        ]
        self._process = Process(command, self._folder / "alertmanager")
        self._process.wait_for(lambda: get(f"{self.url}/-/ready"))
        return self

    def __exit__(self, *exception):
        self._process.terminate()  # so that it saves what it has notified of
        self._process.wait(60)

    def restart(self):
        self.__exit__()
        self.__enter__()

    def firing(self):
        return json.loads(get(f"{self.url}/api/v2/alerts"))


def shiftwatch(*arguments):
    return [sys.executable, "-m", "shiftwatch_agents", *map(str, arguments)]


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, f"These tests need {names[0]} on the PATH."
    return found


def get(url):
    """The body, or None while the server is not ready."""
    try:
        with _direct.open(url, timeout=30) as response:
            return response.read().decode()
    except OSError:
        return None
