"""A folder that a program cannot write to, even if root runs it."""

import os
import subprocess
from contextlib import contextmanager


@contextmanager
def read_only(folder):
    """Gives the words to put before the program's command."""
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)
    try:
        prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        refusal = subprocess.run([*prefix, "mkdir", folder / "new"], capture_output=True).stderr
        assert refusal.startswith(b"mkdir"), refusal or "The folder can still be written to."
        yield prefix
    finally:
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)
