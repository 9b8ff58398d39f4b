"""Kafka's jars: named in a lock file, fetched once, and checked before every use.

A jar enters the cache only by an atomic rename after its sum was checked, so downloads may be
interrupted or run side by side without a lock.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from shiftwatch import ShiftwatchError

MIRROR_VARIABLE = "SHIFTWATCH_MAVEN_MIRROR"

_LOCK_FILE = Path(__file__).with_name("jars.lock")
_PARTIAL = "partial-"
_ABANDONED_AFTER_SECONDS = 24 * 3600
_ATTEMPTS = 3


class Jar(NamedTuple):
    coordinates: str
    size: int
    sha256: str

    @property
    def file_name(self) -> str:
        _group, artifact, version = self.coordinates.split(":")
        return f"{artifact}-{version}.jar"

    def matches(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256
        except FileNotFoundError:
            return False


def locked_jars() -> list[Jar]:
    """The jars of the lock file, the broker's own first."""
    rows = (line.split() for line in _LOCK_FILE.read_text().splitlines() if line[:1] != "#")
    return [Jar(coordinates, int(size), sha256) for coordinates, size, sha256 in rows]


def cache_folder() -> Path:
    """Where this user keeps the locked version of Kafka."""
    if chosen := os.environ.get("XDG_CACHE_HOME"):
        caches = Path(chosen).absolute()
    elif sys.platform == "darwin":
        caches = Path.home() / "Library" / "Caches"
    else:
        caches = Path(os.environ.get("LOCALAPPDATA") or Path.home() / ".cache")
    return caches / "shiftwatch" / locked_jars()[0].file_name.removesuffix(".jar")


def fetch(jars: Sequence[Jar], folder: Path) -> list[Path]:
    """The paths of `jars` in `folder`, after downloading those that are missing or damaged."""
    try:
        missing = [jar for jar in jars if not jar.matches(folder / jar.file_name)]
        if missing:
            folder.mkdir(parents=True, exist_ok=True)
            _remove_abandoned_downloads(folder)
            _download_all(missing, folder)
    except OSError as error:
        raise ShiftwatchError(
            f"Kafka cannot be kept in {folder}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a writable folder with 200 MB free."
        ) from None
    return [folder / jar.file_name for jar in jars]


def _remove_abandoned_downloads(folder: Path) -> None:
    for leftover in folder.glob(f"{_PARTIAL}*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(leftover)


def _download_all(jars: Sequence[Jar], folder: Path) -> None:
    size = sum(jar.size for jar in jars)
    console = Console(stderr=True)
    print(f"Fetching Apache Kafka ({size / 1e6:.0f} MB, once) into {folder}", file=sys.stderr)
    columns = BarColumn(), DownloadColumn(), TimeRemainingColumn()
    abandoned = Event()
    with (
        Progress(*columns, console=console, redirect_stdout=False) as progress,
        ThreadPoolExecutor(4) as pool,
    ):
        task = progress.add_task("Kafka", total=size)

        def advance(count: int) -> None:
            if abandoned.is_set():
                raise ShiftwatchError("The download of Kafka was interrupted.")
            progress.advance(task, count)

        try:
            for download in as_completed(pool.submit(_download, j, folder, advance) for j in jars):
                download.result()
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def _download(jar: Jar, folder: Path, advance: Callable[[int], None]) -> None:
    import requests
    from jgo.maven import MavenContext, PythonResolver

    @contextmanager
    def report_progress(_name: str, _size: int) -> Iterator[Callable[[int], None]]:
        yield advance

    mirror = os.environ.get(MIRROR_VARIABLE)
    for _ in range(_ATTEMPTS):
        advance(0)
        with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=folder) as scratch:
            maven = MavenContext(
                resolver=PythonResolver(progress_callback=report_progress),
                repo_cache=Path(scratch),
                remote_repos={"mirror": mirror.rstrip("/")} if mirror else None,
                timeout=30,
            )
            # The libraries' own messages are left out: a mirror's address may hold a password.
            try:
                path = maven.create_dependency(jar.coordinates).artifact.resolve()
            except requests.exceptions.SSLError:
                cause = "its certificate is not trusted (REQUESTS_CA_BUNDLE names the trusted ones)"
            except requests.RequestException as error:
                cause = f"the connection failed ({type(error).__name__})"
            except RuntimeError:
                cause = "it does not serve that file"
            else:
                if jar.matches(path):
                    path.replace(folder / jar.file_name)
                    return
                cause = "what it sent does not have the expected SHA-256 sum"
    source = f"the mirror in {MIRROR_VARIABLE}" if mirror else "Maven Central"
    raise ShiftwatchError(
        f"{jar.file_name} could not be fetched from {source}: {cause}. Check the network and run "
        f"again, or set {MIRROR_VARIABLE} to the address of a Maven repository that you can reach."
    )
