#!/usr/bin/env python3
"""Runs Shiftwatch from a clone. Each command first installs what it needs into .venv.

python do demo [ARGS]         find the days when New York's airports broke down in 2013
python do shiftwatch ARGS     any command of Shiftwatch; try --help
python do test [ARGS]         the tests; ARGS go to pytest
python do bench NAME [ARGS]   a benchmark
python do install             only install what the tests and linters need
"""

# An older Python must get as far as the message about its version.
from __future__ import annotations

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / ("python.exe" if os.name == "nt" else "python"))
STAMP = VENV / "installed"

EXTRAS = ["demo", "dev", "bench"]  # each includes those before it
# Debian's package for each program that the tests start, by the names that it goes by.
PROGRAMS = {
    ("prometheus",): "prometheus",
    ("promtool",): "prometheus",
    ("alertmanager", "prometheus-alertmanager"): "prometheus-alertmanager",
    ("chromium", "chromium-browser", "google-chrome"): "chromium",
    ("curl",): "curl",
}
USUAL_FOLDERS = ["/usr/local/bin", "/usr/bin", "/bin", "/usr/sbin", "/sbin", "/opt/homebrew/bin"]


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"Shiftwatch needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    command, *rest = arguments or ["--help"]
    if command in ("demo", "shiftwatch"):
        install("demo")
        become("shiftwatch_agents", arguments if command == "demo" else rest)
    elif command == "test":
        test(rest)
    elif command == "bench":
        bench(rest)
    elif arguments == ["install"]:
        with ThreadPoolExecutor(1) as beside:
            programs = beside.submit(provide_programs)
            install("dev")
        if advice := programs.result():
            say(advice)
    elif command in ("-h", "--help"):
        print(__doc__, end="")
    else:
        sys.exit(f"There is no command {' '.join(arguments)!r}. {__doc__}")


def test(arguments: list[str]) -> NoReturn:
    if advice := provide_programs():
        if not arguments:
            sys.exit(advice)
        say(advice)  # The chosen tests may need none of them.
    install("dev")
    if not arguments:
        os.chdir(ROOT)
        # The tests of a file share brokers and browsers, so they stay in one process.
        # They often wait, so there is one process more than there are cores.
        processes = str(min((os.cpu_count() or 1) + 1, 4))
        arguments = ["-n", processes, "--dist", "loadfile", "--no-loadscope-reorder"]
    become("pytest", arguments)


def bench(arguments: list[str]) -> NoReturn:
    folder = ROOT / "benchmarks"
    files = [*folder.glob("*.py"), *folder.glob("*/__main__.py")]
    runnable = (file for file in files if file.stem == "__main__" or is_program(file))
    names = sorted(file.relative_to(folder).parts[0].removesuffix(".py") for file in runnable)
    if not arguments or arguments[0].partition(".")[0] not in names:
        sys.exit(f"Name a benchmark: {', '.join(names)}.")
    install("bench")
    paths = [str(ROOT), os.environ.get("PYTHONPATH", "")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    become(f"benchmarks.{arguments[0]}", arguments[1:])


def is_program(file: Path) -> bool:
    return b'__name__ == "__main__"' in file.read_bytes()


def become(module: str, arguments: list[str]) -> NoReturn:
    """Hand this process to a module in .venv, so that signals and the exit code are its own."""
    command = [PYTHON, "-P", "-m", module, *arguments]
    # The install leaves bytecode to first use. Without it, every start takes seconds longer.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if os.name == "posix":
        os.execv(PYTHON, command)
    wait_for(command)


def wait_for(command: list[str]) -> NoReturn:
    """Windows has no exec. Ctrl-C reaches the child too, which needs time for its checkpoint."""
    signal.signal(signal.SIGINT, lambda *_: None)  # or `subprocess` would kill it
    sys.exit(subprocess.call(command))


def install(extra: str) -> None:
    with one_at_a_time():
        wanted = requirements_digest()
        stamps = [f"{each} {wanted}" for each in EXTRAS[EXTRAS.index(extra) :]]
        if Path(PYTHON).exists() and STAMP.exists() and STAMP.read_text() in stamps:
            return
        say(f"Installing Shiftwatch and its `{extra}` packages into {VENV} (once, a minute or so)")
        STAMP.unlink(missing_ok=True)
        if not Path(PYTHON).exists() or not works([PYTHON, "-m", "pip", "--version"]):
            make_venv()
        pip = [PYTHON, "-m", "pip", "install", "--no-compile", "--disable-pip-version-check"]
        # An older wheel beats a build: the newest llvmlite has none for Intel Macs.
        packages = ["--prefer-binary", "--editable", f".[{extra}]"]
        run([*pip, *packages], "Check the network and pip's settings.")
        STAMP.write_text(stamps[0])


def make_venv() -> None:
    for link in BIN.glob("python*"):
        if not link.exists():  # The Python that it was made with has gone.
            link.unlink()
    remedy = "On Debian and Ubuntu, run: sudo apt-get install python3-venv"
    run([sys.executable, "-m", "venv", str(VENV)], remedy)


def requirements_digest() -> str:
    """Changes when an install would, as it does when the clone has been moved."""
    import tomllib

    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    relevant = (ROOT, settings["project"], settings.get("tool", {}).get("hatch"))
    return hashlib.sha256(repr(relevant).encode()).hexdigest()


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Two terminals may start their first commands together."""
    with Path(__file__).open("rb") as this_file:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(this_file, fcntl.LOCK_EX)
        yield


def provide_programs() -> str | None:
    """Install the programs that the tests lack, or return what a person must do."""
    os.environ["PATH"] = os.pathsep.join([str(BIN), *os.get_exec_path(), *USUAL_FOLDERS])
    missing = [names for names in PROGRAMS if not any(map(shutil.which, names))]
    if not missing:
        return None
    packages = sorted({PROGRAMS[names] for names in missing})
    apt = ["apt-get", "install", "--yes", "--no-install-recommends", *packages]
    # Under systemd, Debian also starts these as services. That is for the machine's owner to do.
    if shutil.which("apt-get") and os.geteuid() == 0 and not Path("/run/systemd/system").exists():
        say(f"Installing the system packages that the tests need: {', '.join(packages)}")
        os.environ["DEBIAN_FRONTEND"] = "noninteractive"
        for command in (["apt-get", "update"], apt):
            run(command, f"Install {', '.join(packages)} by hand.")
        return None
    return (
        f"The tests need these programs on the PATH: {', '.join(names[0] for names in missing)}.\n"
        f"On Debian and Ubuntu, run: sudo {' '.join(apt)}\n"
        "Elsewhere, take Prometheus and Alertmanager from https://prometheus.io/download/, "
        "and install curl, and Chromium or Chrome."
    )


def run(command: list[str], remedy: str) -> None:
    """Show a terminal the command's latest line; show its last lines only if it fails."""
    lines = []
    with subprocess.Popen(
        command, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT, text=True, errors="replace",
    ) as process:  # fmt: skip
        for line in process.stdout or ():
            lines.append(line)
            show_status(line.strip())
    show_status("")
    if process.returncode:
        sys.exit(f"{''.join(lines[-25:])}\n`{' '.join(command)}` failed. {remedy}")


def show_status(text: str) -> None:
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{text[:width]:{width}}\r", end="", file=sys.stderr, flush=True)


def works(command: list[str]) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
