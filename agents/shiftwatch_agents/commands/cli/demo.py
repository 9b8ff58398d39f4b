"""`shiftwatch demo`: the days when New York's airports broke down in 2013."""

import asyncio
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from shiftwatch_agents.commands.cli.stopping import stop_as_on_ctrl_c
from shiftwatch_agents.commands.demo import flights, story
from shiftwatch_agents.commands.demo.stream import stream
from shiftwatch_agents.commands.demo.worker import DemoWorker, demo_worker
from shiftwatch_agents.commands.incident_words import Course
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.kafka.local import LocalKafka

_YOUR_TURN = """
To watch a topic of your own, write a config such as this one, my.yml:

  app: shop
  kafka: {{brokers: "localhost:9092"}}
  monitors:
    failures:
      topic: payments
      kind: rate
      value: status
      match: declined
      key: merchant
      incidents: {{by: [processor, country]}}

  {program} check my.yml               # try it on the topic's latest records
  {program} run my.yml                 # start a worker
  {program} tail my.yml --incidents    # follow the incidents"""


@click.command("demo")
@click.option("--exit", "exits", is_flag=True, help="Stop when the data ends.")
def command(exits: bool) -> None:
    """Find the days when New York's airports broke down in 2013.

    Starts a local Kafka and a worker, and streams the year's flights through them. Afterwards
    the worker's page stays open until Ctrl-C. The first run downloads Kafka; nothing else is kept.
    """
    carriers = flights.read_carriers()
    stop_as_on_ctrl_c()
    click.echo("Starting a local Kafka.", err=True)
    with ThreadPoolExecutor(1) as background:
        reading = background.submit(flights.read_months)
        with LocalKafka() as kafka, demo_worker(kafka) as worker:
            changes = _tell_year(worker, reading.result(), carriers)
            click.echo("\nIt also publishes each key's changes, for programs. The largest:\n")
            for line in story.largest_changes(changes, carriers):
                click.echo(line)
            click.echo(_YOUR_TURN.format(program=_program()))
            if not exits:
                _stay(worker)


def _tell_year(
    worker: DemoWorker, months: list[list[flights.Flight]], carriers: dict[str, str]
) -> list[ChangeRecord]:
    total = sum(map(len, months))
    click.echo("Starting a worker. The first time, it takes a minute to compile.", err=True)
    click.echo(f"Its page: {worker.page}", err=True)
    click.echo(
        f"\nIncidents among the {total:,} flights of 2013 from JFK, LaGuardia (LGA) and Newark"
        " (EWR), in New York time:\n"
    )
    console = Console(stderr=True)
    counts = TextColumn("{task.completed:,} of {task.total:,} flights")
    columns = (BarColumn(), counts, TimeElapsedColumn())
    # The bar may take over standard output, to print above itself, only if that is the terminal.
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    ) as progress:
        task = progress.add_task("", total=total)

        def on_progress(count: int, ended: list[Course]) -> None:
            for course in ended:
                print(story.tell_incident(course, carriers), flush=True)
            if not console.is_terminal and count > progress.tasks[0].completed:
                click.echo(f"{count:,} of {total:,} flights", err=True)
            progress.update(task, completed=count)

        return asyncio.run(stream(worker, months, on_progress))


def _stay(worker: DemoWorker) -> None:
    click.echo(f"\nSee the incidents at {worker.page}")
    click.echo(f"and the changes at {worker.page}#monitor=cancellations&order=largest")
    click.echo("Stop with Ctrl-C.", err=True)
    try:
        while True:
            worker.require_running()
            time.sleep(0.5)
    except KeyboardInterrupt:
        return


def _program() -> str:
    """How this user starts Shiftwatch."""
    is_clone = (Path(sys.prefix).parent / "do").is_file()
    return "python do shiftwatch" if is_clone else "shiftwatch"
