"""Fetching Kafka, from a mirror on loopback."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.local import free_port, jars

CONTENT = b"not really a jar"
JAR = jars.Jar("org.example:tool:1.0", len(CONTENT), hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that the mirror serves for JAR."""
    file = tmp_path / "mirror/maven/org/example/tool/1.0/tool-1.0.jar"
    file.parent.mkdir(parents=True)
    file.write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv(jars.MIRROR_VARIABLE, f"http://127.0.0.1:{server.server_port}/maven/")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield file
        server.shutdown()


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


def test_a_jar_is_fetched_from_the_mirror_once(served, cache, capsys):
    (path,) = jars.fetch([JAR], cache)
    assert path.read_bytes() == CONTENT
    assert "Fetching Apache Kafka" in capsys.readouterr().err
    served.unlink()
    assert jars.fetch([JAR], cache) == list(cache.iterdir()) == [path]
    assert capsys.readouterr() == ("", "")


def test_a_damaged_jar_in_the_cache_is_replaced(served, cache):
    (path,) = jars.fetch([JAR], cache)
    path.write_bytes(CONTENT[:-1])
    jars.fetch([JAR], cache)
    assert path.read_bytes() == CONTENT


def test_a_download_with_the_wrong_sum_is_not_kept(served, cache):
    served.write_bytes(CONTENT.upper())
    with pytest.raises(ShiftwatchError, match="expected SHA-256"):
        jars.fetch([JAR], cache)
    assert not list(cache.iterdir())


def test_a_mirror_that_lacks_the_jar(served, cache):
    served.unlink()
    with pytest.raises(ShiftwatchError, match=r"tool-1\.0\.jar.*does not serve that file"):
        jars.fetch([JAR], cache)


def test_a_mirror_that_is_down_is_named_without_its_password(cache, monkeypatch, capfd, caplog):
    monkeypatch.setenv(jars.MIRROR_VARIABLE, f"http://me:hunter2@127.0.0.1:{free_port()}")
    monkeypatch.setattr("time.sleep", lambda _seconds: None)
    with pytest.raises(ShiftwatchError, match="MIRROR: the connection failed") as refusal:
        jars.fetch([JAR], cache)
    assert "hunter2" not in f"{refusal.value} {capfd.readouterr()} {caplog.text}"


def test_a_cache_that_cannot_be_made(served):
    with pytest.raises(ShiftwatchError, match="Set XDG_CACHE_HOME"):
        jars.fetch([JAR], served / "cache")
