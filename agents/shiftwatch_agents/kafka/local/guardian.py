"""Runs a command for as long as its owner lives: `python guardian.py OWNER SCRATCH COMMAND...`.

The owner (a process id) writes `stop` or `kill` to standard input. If it dies instead, however
abruptly, the command is killed and the folder SCRATCH removed. Only the standard library is used.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1


def _die_with_guardian() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _obey(child: "subprocess.Popen[bytes]", orphaned: threading.Event) -> None:
    while order := os.read(0, 64):
        if b"kill" in order:
            child.kill()
        else:
            child.terminate()
    orphaned.set()
    child.kill()


def guard(owner: int, scratch: str, command: list[str]) -> int:
    child = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        preexec_fn=_die_with_guardian if sys.platform == "linux" else None,
    )
    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    orphaned = threading.Event()
    threading.Thread(target=_obey, args=(child, orphaned), daemon=True).start()
    while child.poll() is None:
        # The pipe alone cannot tell: a fork of the owner may still hold it open.
        if os.name == "posix" and os.getppid() != owner:
            orphaned.set()
            child.kill()
        time.sleep(0.1)
    if orphaned.is_set():
        shutil.rmtree(scratch, ignore_errors=True)
    return child.returncode


if __name__ == "__main__":
    sys.exit(guard(int(sys.argv[1]), sys.argv[2], sys.argv[3:]))
