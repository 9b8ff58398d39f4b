"""`shiftwatch run`."""

import dataclasses
from pathlib import Path

import click
import msgspec


@click.command("run")
@click.argument("config_file", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help="Port of the page and the metrics, in place of web.port. 0 picks a free one.",
)
@click.option("--verbose", is_flag=True, help="Also show the logs of Faust and the Kafka client.")
def command(config_file: Path, port: int | None, verbose: bool) -> None:
    """Run a worker for the monitors in CONFIG.

    It creates the output topics if they are missing, and goes on where the app last stopped. More
    workers with the same config, anywhere, share the partitions. Ctrl-C or SIGTERM saves the state
    and stops it. SIGHUP reloads CONFIG.
    """
    from shiftwatch_agents.config import Config, load_config
    from shiftwatch_agents.worker.process import run_worker

    def read_config() -> Config:
        config = load_config(config_file)
        if port is None:
            return config
        return dataclasses.replace(config, web=msgspec.structs.replace(config.web, port=port))

    run_worker(read_config, verbose)
