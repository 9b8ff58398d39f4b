"""Changes to send, servers to receive them, and commands to run."""

import json
import shutil
import subprocess
import sys
import threading
import urllib.request
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import msgspec

from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from tests.support.kafka import wait_until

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


class Receiver(ThreadingHTTPServer):
    """A webhook. `answer` maps a body to a status, to one with headers, or to None to hang up."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}/hooks/{SECRET}"
        self.answer = lambda body: 200
        self.requests, self.accepted = [], []

    def ids(self):
        return [each["id"] for body in self.accepted for each in body["changes"]]

    def handle_error(self, request, client_address):
        """Clients get killed in the middle of a request."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers))
        if (answer := self.server.answer(body)) is None:
            return
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        if status == 200:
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
