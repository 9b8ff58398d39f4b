"""An OAuth server on loopback, and the settings by which a real broker checks its signed tokens."""

import base64
import json
import threading
import time
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

CLIENT, CLIENT_SECRET, AUDIENCE = "watcher", "made-up: +secret", "test-cluster"
_PACKAGE = "org.apache.kafka.common.security.oauthbearer"


@cache
def _key():
    return rsa.generate_private_key(65537, 2048)


def _encoded(part):
    raw = part if isinstance(part, bytes) else json.dumps(part).encode()
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


def signed_token(seconds=600, audience=AUDIENCE):
    now = int(time.time())
    claims = {"sub": CLIENT, "aud": audience, "iat": now - 7200, "exp": now + seconds}
    body = f"{_encoded({'alg': 'RS256', 'kid': 'test'})}.{_encoded(claims)}"
    return f"{body}.{_encoded(_key().sign(body.encode(), padding.PKCS1v15(), hashes.SHA256()))}"


def listener_properties(listener, folder):
    """Sessions last two seconds, so every worker has to log in again and again."""
    modulus = _key().public_key().public_numbers().n.to_bytes(256, "big")
    key = {"kty": "RSA", "kid": "test", "alg": "RS256", "n": _encoded(modulus), "e": "AQAB"}
    (folder / "jwks.json").write_text(json.dumps({"keys": [key]}))
    settings = {
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "sasl.oauthbearer.jwks.endpoint.url": (folder / "jwks.json").as_uri(),
        "sasl.oauthbearer.expected.audience": AUDIENCE,
        "oauthbearer.sasl.jaas.config": f"{_PACKAGE}.OAuthBearerLoginModule required;",
        "oauthbearer.sasl.server.callback.handler.class": f"{_PACKAGE}"
        ".OAuthBearerValidatorCallbackHandler",
        "oauthbearer.connections.max.reauth.ms": 2000,
    }
    return {f"listener.name.{listener}.{name}": value for name, value in settings.items()}


def java_environment(folder):
    allowed = (folder / "jwks.json").as_uri()
    return {"JAVA_TOOL_OPTIONS": f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={allowed}"}


class _TokenEndpoint(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        is_known = [*map(unquote_plus, login.split(":"))] == [CLIENT, CLIENT_SECRET]
        is_known &= form["grant_type"] == ["client_credentials"]
        self.server.forms.append(form)
        self.server.tokens.append(signed_token())
        answer = {"access_token": self.server.tokens[-1], "expires_in": self.server.seconds}
        body = self.server.body or json.dumps(answer).encode()
        self.send_response(self.server.status if is_known else 401)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body if is_known else b"{}")

    def log_message(self, *_):
        pass


@contextmanager
def token_server():
    """A test may set its `status`, `body` and `seconds`, and read its `forms` and `tokens`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _TokenEndpoint) as server:
        server.status, server.body, server.seconds = 200, None, 600
        server.forms, server.tokens = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/token"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
