"""Retries and refusals, none of which may show the address."""

import asyncio
import base64
import ssl
import time
import traceback
from email.utils import formatdate

import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.notify import webhook
from shiftwatch_agents.notify.change_sender import post_digest
from shiftwatch_agents.notify.digest import Digest
from shiftwatch_agents.notify.forms import FORMS
from tests.support.kafka import free_port
from tests.support.secured import write_certificates
from tests.support.services import SECRET, Receiver, record, serving


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between attempts, which take no time here. The twelfth gives up."""
    asked = []

    async def sleep(seconds):
        asked.append(seconds)
        if len(asked) == 12:
            raise InterruptedError

    monkeypatch.setattr(webhook, "sleep", sleep)
    return asked


def post(address, count=1):
    digest = Digest(changes=map(record, range(count)))
    asyncio.run(post_digest("shop", webhook.Webhook(address), FORMS["json"], digest))


def refusal(address):
    with pytest.raises(ShiftwatchError) as caught:
        post(address)
    assert SECRET not in "".join(traceback.format_exception(caught.value, limit=0))
    return str(caught.value)


def test_passing_faults_are_tried_again(receiver, pauses, caplog):
    answers = iter([500, None, 503, 408, 429, 200])
    receiver.answer = lambda body: next(answers)
    post(receiver.address)
    assert receiver.ids() == ["id0"]
    assert len(pauses) == 5 and pauses == sorted(pauses)
    assert "503 Service Unavailable" in caplog.text and SECRET not in caplog.text


def test_a_server_that_is_down_is_tried_about_once_a_minute(pauses, caplog):
    port = free_port()
    with pytest.raises(InterruptedError):
        post(f"http://127.0.0.1:{port}/{SECRET}")
    assert pauses[0] < 1 and 60 <= pauses[-1] <= 72
    assert "connection refused" in caplog.text
    assert SECRET not in caplog.text and str(port) not in caplog.text


@pytest.mark.parametrize(
    ("header", "seconds"), [("7", 7), ("date", 100), ("9" * 400, 3600), ("soon", 0.55)]
)
def test_retry_after_is_obeyed(receiver, pauses, header, seconds):
    header = formatdate(time.time() + 100, usegmt=True) if header == "date" else header
    answers = iter([(429, {"Retry-After": header}), 200])
    receiver.answer = lambda body: next(answers)
    post(receiver.address)
    assert pauses == [pytest.approx(seconds, rel=0.2)]


@pytest.mark.parametrize(
    ("status", "remedy"),
    [(400, "--format"), (403, "token"), (404, "address"), (413, "limit"), (307, "Redirects")],
)
def test_a_refusal_is_explained_and_not_tried_again(receiver, pauses, status, remedy):
    receiver.answer = lambda body: (status, {"Location": receiver.address})
    message = refusal(receiver.address)
    assert str(status) in message and remedy in message
    assert len(receiver.requests) == 1


def test_a_body_that_is_too_large_is_split(receiver):
    receiver.answer = lambda body: 413 if len(body["changes"]) > 30 else 200
    post(receiver.address, 100)
    assert receiver.ids() == [f"id{number}" for number in range(100)]


def test_a_login_and_a_query_are_sent_as_written(receiver):
    post(receiver.address.replace("//", "//me:p%40ss@") + "?path=%2Frun&sig=a%2Bb%3D")
    ((path, headers),) = receiver.requests
    assert path.endswith("?path=%2Frun&sig=a%2Bb%3D")
    assert base64.b64decode(headers["Authorization"].split()[1]) == b"me:p@ss"
    assert headers["Content-Type"] == "application/json"


@pytest.mark.parametrize("start", ["", "ftp://127.0.0.1/", "http:///", "http://[", "http://:x/a b"])
def test_what_is_no_url_is_refused(start):
    assert "not a URL" in refusal(start + SECRET)


def test_an_untrusted_certificate_is_refused(tmp_path, pauses):
    server, context = Receiver(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(write_certificates(tmp_path) / "server.pem")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with serving(server):
        assert "SSL_CERT_FILE" in refusal(server.address.replace("http", "https"))
    assert not server.requests


def test_the_position_belongs_to_the_address_and_monitors_but_not_the_login():
    def name(address, *monitors):
        return webhook.Webhook(address).fingerprint(monitors)

    plain = name("http://127.0.0.1/a")
    assert plain == "3a98a2c557a9"  # or an upgrade would lose every saved position
    assert plain == name("http://me:new@127.0.0.1/a")
    assert len({plain, name("http://127.0.0.1/b"), name("http://127.0.0.1/a", "latency")}) == 3
