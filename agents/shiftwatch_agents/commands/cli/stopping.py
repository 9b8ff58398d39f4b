"""How the commands that run until they are stopped hear of it."""

import signal
from functools import partial

import click


def stop_as_on_ctrl_c() -> None:
    """For this command, make SIGTERM a Ctrl-C, which asyncio turns into an orderly cancellation."""
    handlers = {
        signal.SIGINT: signal.default_int_handler,  # a shell's background job starts without it
        signal.SIGTERM: lambda *_: signal.raise_signal(signal.SIGINT),
    }
    for number, handler in handlers.items():
        former = signal.signal(number, handler)
        click.get_current_context().call_on_close(partial(signal.signal, number, former))
