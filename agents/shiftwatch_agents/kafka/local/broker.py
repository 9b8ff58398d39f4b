"""The life of the local broker."""

import re
import shutil
import tempfile
import time
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.local.java import GuardedProcess, java_command
from shiftwatch_agents.kafka.local.ports import HOST, free_port, require_free
from shiftwatch_agents.kafka.local.properties import server_properties

_CLUSTER_ID = "U2hpZnR3YXRjaEthZmthIQ"
_READY_LINE = "Kafka Server started"
_START_SECONDS = 300
_STOP_SECONDS = 30


class LocalKafka:
    """One Apache Kafka broker on loopback, which ends with this process at the latest.

    `port` defaults to a free one. The data is kept in `directory`; without one it lasts across
    `stop`, `kill` and `start`, until the `with` block ends. `properties` override the broker's.
    """

    def __init__(
        self,
        port: int | None = None,
        directory: str | Path | None = None,
        properties: Mapping[str, object] | None = None,
    ) -> None:
        self.port = port or free_port()
        self.brokers = f"{HOST}:{self.port}"
        self._properties = dict(properties or {})
        self._keeps_data = directory is not None
        self._scratch = Path(tempfile.mkdtemp(prefix="shiftwatch-kafka-"))
        weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        self._data = Path(directory or self._scratch).absolute() / "kafka-data"
        self._log = self._scratch / "kafka.log"
        self._process: GuardedProcess | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        if self._keeps_data:
            self.stop()
        else:
            self.kill()
        shutil.rmtree(self._scratch, ignore_errors=True)

    @property
    def running(self) -> bool:
        return self._process is not None and not self._process.ended_within(0)

    def start(self) -> None:
        """Return once the broker serves clients. Does nothing if it is running."""
        if self.running:
            return
        require_free(self.port)
        java = java_command()
        settings = self._prepare_folders()
        try:
            if not (self._data / "meta.properties").exists():
                self._format(java, settings)
            self._await_ready(self._launch([*java, "kafka.Kafka", str(settings)]))
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Shut the broker down in good order."""
        if self._process:
            self._process.stop(_STOP_SECONDS)

    def kill(self) -> None:
        """End the broker as a crash would."""
        if self._process:
            self._process.kill()

    def last_error(self) -> str:
        """What the broker's log gives as the cause of its end."""
        log = self._log.read_text(errors="replace")
        causes = re.findall(r"^(?:Caused by: |Exception in .*? )?[\w.]+: (.+)$", log, re.MULTILINE)
        lines = causes or log.strip().splitlines()
        return lines[-1].rstrip(".") if lines else "it wrote no log"

    def _prepare_folders(self) -> Path:
        if "," in str(self._data):
            raise ShiftwatchError(
                f"Kafka cannot keep data in {self._data}, because it reads a comma as the start "
                "of another folder. Choose a folder without one."
            )
        settings = self._scratch / "server.properties"
        try:
            self._scratch.mkdir(mode=0o700, exist_ok=True)
            self._data.mkdir(parents=True, exist_ok=True)
            settings.write_text(server_properties(self.port, self._data, self._properties))
        except OSError as error:
            raise ShiftwatchError(
                f"The local Kafka cannot write {error.filename}: {error.strerror}. "
                "Choose a writable folder."
            ) from None
        return settings

    def _launch(self, command: list[str]) -> GuardedProcess:
        self._process = GuardedProcess(command, self._scratch, self._log)
        return self._process

    def _format(self, java: list[str], settings: Path) -> None:
        tool = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", str(settings)]
        process = self._launch([*java, *tool])
        process.ended_within(_START_SECONDS)
        process.kill()
        if not (self._data / "meta.properties").exists():
            raise ShiftwatchError(f"The local Kafka did not start: {self.last_error()}.")

    def _await_ready(self, process: GuardedProcess) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while _READY_LINE not in self._log.read_text(errors="replace"):
            if process.ended_within(0.05):
                require_free(self.port)
                raise ShiftwatchError(f"The local Kafka did not start: {self.last_error()}.")
            if time.monotonic() > deadline:
                raise ShiftwatchError(
                    f"The local Kafka was not ready after {_START_SECONDS} seconds. "
                    "The machine may be short of memory or CPU; free some and try again."
                )
