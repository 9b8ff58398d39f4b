"""`shiftwatch mark`."""

from pathlib import Path

import click

from shiftwatch import ShiftwatchError
from shiftwatch_agents.commands.cli.on_kafka import run_on_kafka
from shiftwatch_agents.commands.cli.printing import aligned, print_json, print_lines
from shiftwatch_agents.commands.marking import all_marks, mark
from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.bucketing.marks import VERDICTS, Verdict, in_force
from shiftwatch_agents.engine.phrases import moment
from shiftwatch_agents.engine.printable import printable


@click.command("mark")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.argument("id_", metavar="[ID", required=False)
@click.argument("verdict", metavar="MARK]", type=click.Choice(VERDICTS), required=False)
@click.option("--list", "lists", is_flag=True, help="List the marks that are in force.")
@click.option(
    "--json", "as_json", is_flag=True, help="List all that were made, for `replay --marks`."
)
def command(
    path: Path, id_: str | None, verdict: Verdict | None, lists: bool, as_json: bool
) -> None:
    """Resolve an incident or a problem, and teach its monitors.

    ID is its id, or the start of that. MARK is one of these:

    \b
    not-a-fault  The like of it in that scope no longer pages. A much worse fault still does.
    new-normal   The present level is usual from now on.
    take-back    Undo its mark. A fault that goes on then opens a new incident.
    """
    if (id_ is None) != (lists or as_json) or (id_ is None) != (verdict is None):
        raise click.UsageError(f"Give either an ID and one of {', '.join(VERDICTS)}; or --list.")
    config = load_config(path)
    if not config.has_incidents:
        raise ShiftwatchError(f"No monitor in {path} has `incidents`, so there is nothing to mark.")
    if id_ is not None and verdict:
        return print_lines(map(printable, run_on_kafka(mark(config, id_, verdict))))
    marks = run_on_kafka(all_marks(config))
    if as_json:
        return print_json(marks)
    if not (marks := in_force(marks)):
        return click.echo("No mark is in force.", err=True)
    return print_lines(aligned({
        "at (UTC)": [moment(each.at) for each in marks],
        "id": [each.id for each in marks],
        "mark": [each.mark for each in marks],
        "incident": [each.summary for each in marks],
    }))  # fmt: skip
