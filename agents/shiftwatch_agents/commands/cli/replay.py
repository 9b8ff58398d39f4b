"""`shiftwatch replay`: the engine on a file, or on the past of a config's topics."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import click

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.commands.cli.file_options import (
    incident_options,
    monitor_options,
    open_replay,
    require_times,
)
from shiftwatch_agents.commands.cli.reading_options import tell
from shiftwatch_agents.commands.cli.replay_changes import print_changes
from shiftwatch_agents.commands.cli.replay_incidents import print_incidents
from shiftwatch_agents.commands.cli.replay_problems import Joining, read_deploys
from shiftwatch_agents.inputs.files.marks import read_marks
from shiftwatch_agents.inputs.replayed import Replayed


@click.command("replay")
@click.option("--incidents", is_flag=True, help="Find incidents in place of changes.")
@click.option("--problems", is_flag=True, help="Join the incidents into problems, with causes.")
@click.option(
    "--deploys", metavar="FILE", help="The deploys, as `problems.deploys` describes them."
)
@click.option(
    "--marks", metavar="FILE", help="Marks to apply, as `mark --list --json` prints them."
)
@click.option(
    "--since",
    metavar="SPAN",
    help="In place of FILE, read the topics of --config from so long ago, such as 7d, until now.",
)
@incident_options
@click.argument("file", required=False)
@monitor_options
@click.option("--method", metavar="NAME", help="The method of tracking.  [default: auto]")
@click.option(
    "--option",
    multiple=True,
    metavar="NAME=VALUE",
    help="An option of the method, such as min_change=0.02. May be repeated.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the records as on the topic.")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    metavar="FILE.html",
    help="Also draw the results, in a page that needs no network.",
)
def command(
    incidents: bool,
    problems: bool,
    deploys: str | None,
    marks: str | None,
    file: str | None,
    since: str | None,
    as_json: bool,
    report: Path | None,
    **flags: Any,
) -> None:
    """Find the problems, incidents or changes in a file, or in the past of a config's topics.

    FILE is CSV, TSV, JSON, JSON Lines, Parquet or xlsx, gzipped or not; - is standard input. How
    it is written is told from the file. Where that is unclear, a message names the flag to give.
    With --since, it joins no consumer group and writes nothing to Kafka.

    \b
    shiftwatch replay payments.csv --incidents --time at --value failed --by bank,country
    shiftwatch replay latency.csv --value ms --key host --time at
    shiftwatch replay payments.jsonl --value status --match declined --key shop
    shiftwatch replay payments.parquet --config shop.yaml --json
    shiftwatch replay --config shop.yaml --since 7d --incidents
    shiftwatch replay spans.jsonl --config shop.yaml --problems --deploys deploys.csv
    """
    if (file is None) == (since is None):
        raise click.UsageError("Give either a FILE, or --config and --since to read from Kafka.")
    if report:
        _check_report_path(report, [file, flags["config"], deploys, marks])
    if incidents and problems:
        raise click.UsageError("Give either --incidents or --problems.")
    problems = problems or bool(deploys and not incidents)
    incidents = incidents or problems or bool(marks or flags["by"] or flags["bucket"])
    if incidents and (flags["method"] or flags["option"]):
        raise click.UsageError(
            "--method and --option are for changes. The settings of incidents go in a config."
        )
    given = read_marks(marks) if marks else []
    opening: AbstractContextManager[Replayed]
    if file is None:
        # Only here: Kafka's client is slow to import.
        from shiftwatch_agents.commands.cli.replay_topics import open_topics_replay

        opening = open_topics_replay(since or "", incidents, **flags)
    else:
        opening = open_replay(file, incidents=incidents, **flags)
    with opening as replay:
        if incidents or not any(monitor.has_changes for monitor in replay.monitors):
            if file is not None:
                require_times(replay, flags["time"])
            joining = Joining.of(flags["config"])
            if problems:
                joining.want_problems(replay.monitors)
            if deploys:
                joining.deploys = read_deploys(deploys, joining.settings)
            findings = print_incidents(replay, joining, given, as_json, bool(report))
        else:
            findings = print_changes(replay, as_json, bool(report))
    tell(findings.summary)
    if report:
        try:
            findings.draw(report)
        except OSError as error:
            raise InvalidInput(f"Cannot write {report}: {error.strerror}.") from None
        tell([f"The report is in {report}."])


def _check_report_path(report: Path, inputs: list[str | None]) -> None:
    if not report.parent.is_dir() or not os.access(report.parent, os.W_OK):
        raise InvalidInput(f"Cannot write {report}: its folder is missing or read-only.")
    if any(given and Path(given).resolve() == report.resolve() for given in inputs):
        raise InvalidInput(f"--report would overwrite {report}. Name another file.")
