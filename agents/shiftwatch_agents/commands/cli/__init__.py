"""The `shiftwatch` command. Each subcommand is the `command` of a module here."""

import io
import logging
import os
import sys
from importlib import import_module
from typing import Any

import click

from shiftwatch_agents.engine.printable import printable

# Summaries stand here so that `--help` need not import every command.
_COMMANDS = {
    "demo": "Find the days when New York's airports broke down in 2013.",
    "init": "Print a config that suits a file or a topic.",
    "learn": "Give an app its history from a file.",
    "run": "Run a worker.",
    "check": "Try a config on its topics' latest records.",
    "tail": "Follow the incidents or the changes, or post them.",
    "mark": "Call an incident or a problem no fault, or the new normal.",
    "replay": "Find the incidents or the changes in a file, or in a topic's past.",
    "explain": "Say where one moment in a file differs from what came before.",
    "compare": "Run every suitable method on a file, side by side.",
    "send": "Produce a file's rows to a topic.",
    "forget": "Delete the state of keys, or of a removed monitor.",
    "kafka": "Run a local Kafka.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        # The sums are tiny, and a pool of threads for them would slow every start.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from shiftwatch import ShiftwatchError

        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        logging.getLogger("aiokafka").addHandler(logging.NullHandler())  # It logs every retry.
        try:
            return super().invoke(ctx)
        except ShiftwatchError as error:
            raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from None


@click.group("shiftwatch", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="shiftwatch")
def main() -> None:
    """Watch rates, mixes, levels and volumes in Kafka, and hear once about each real fault."""
