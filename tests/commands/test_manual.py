"""The examples of the manual and of `--help`.

Other tests follow the tutorial and the runbook's questions, which need running workers.
"""

import doctest
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from textwrap import indent

import click
import jsonschema
import pytest
import yaml

from shiftwatch_agents.commands.cli import main
from shiftwatch_agents.config import load_config
from shiftwatch_agents.config.sections import ConfigFile
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from tests.inputs.files.samples import run
from tests.support.services import program

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
COMMAND = re.compile(r"(?m)(?:^ *|\| |=\S+ )(?:python do )?shiftwatch (.*?)(?: +[#&].*| > (\S+))?$")
# For an example that is only a section, and may name a monitor and its fields.
REST_OF_A_CONFIG = {
    "app": "app: shop",
    "monitors": "monitors: {failures: {topic: t, kind: rate, incidents: {by: [country, service]}}}",
}


def blocks(page, language):
    return re.findall(rf"(?ms)^ *```{language}\n(.*?)^ *```", PAGES[page])


def shell(script, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    variables = os.environ | variables | {"PATH": path}
    return subprocess.check_output(["bash", "-ec", script], env=variables, text=True)


def type_in(script):
    """What each of Shiftwatch's commands printed. They run here, where their kernels are loaded."""
    printed, start = [], 0
    for found in COMMAND.finditer(script):
        piped = shell(script[start : found.start()])
        result, start = run(*shlex.split(found[1]), input=piped), found.end()
        assert result.exit_code == 0, result.output
        printed.append(result.stdout)
        if found[2]:
            Path(found[2]).write_text(result.stdout)
    return printed


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if ">>> " in text])
def test_python_gives_what_the_page_shows(page):
    result = doctest.testfile(str(ROOT / page), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")])
def test_yaml_is_a_config_or_a_part_of_one(page):
    for text in blocks(page, "yaml"):
        if "receivers:" in text:  # Alertmanager's, which the tutorial starts
            continue
        if not yaml.safe_load(text).keys() <= set(ConfigFile.__struct_fields__):
            text = "monitors:\n" + indent(text, "  ")
        rest = [line for name, line in REST_OF_A_CONFIG.items() if name not in yaml.safe_load(text)]
        Path("shop.yml").write_text("\n".join([text, *rest]))
        assert load_config("shop.yml").monitors


def test_the_runbooks_mute_is_valid():
    Path("shop.yml").write_text("\n".join(REST_OF_A_CONFIG.values()))
    [script] = [each for each in blocks("docs/runbook.md", "sh") if "mute" in each]
    shell(script, CONFIG="shop.yml")
    assert len(load_config("shop.yml").mutes) == 1


def test_prometheus_takes_the_query_and_the_rules_with_their_links_rewritten():
    [query], [script] = (blocks("docs/guides/monitoring.md", each) for each in ("promql", "sh"))
    rules = shell(f"cd {shlex.quote(str(ROOT))}; {script}")
    assert rules.count("runbook_url: https://") == rules.count("runbook_url:") > 0
    rules = yaml.safe_load(rules)
    rules["groups"].append({"name": "query", "rules": [{"record": "query", "expr": query}]})
    Path("rules.yml").write_text(yaml.safe_dump(rules))
    subprocess.run([program("promtool"), "check", "rules", "rules.yml"], check=True)


def test_records_fit_their_schemas_and_have_every_field():
    examples = map(json.loads, blocks("docs/reference/topics.md", "json"))
    shapes = {"incident": IncidentRecord, "change": ChangeRecord}
    for record, (name, shape) in zip(examples, shapes.items(), strict=True):
        schema = json.loads((ROOT / f"docs/schemas/{name}.json").read_text())
        jsonschema.validate(record, schema)
        assert record.keys() == schema["properties"].keys() == set(shape.__struct_fields__)


def test_every_command_line_parses():
    context = click.Context(main)
    commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
    scripts = [text for page in PAGES for text in blocks(page, "sh")]
    subprocess.run(["bash", "-n"], input="".join(scripts), text=True, check=True)
    text = "\n".join([*scripts, *(each.help for each in commands.values())])
    lines = [shlex.split(line) for line, _ in COMMAND.findall(text)]
    assert len(lines) == len(re.findall(r"(?<![`\w/:-])shiftwatch [a-z]", text)) > 40
    for name, *arguments in lines:
        commands[name].make_context(name, arguments)


def test_every_benchmark_that_is_named_exists_with_its_flags():
    named = re.findall(r"(?:do |`)bench ([a-z_]+)([^`\n]*)", "\n".join(PAGES.values()))
    assert len(named) > 10
    for name, arguments in named:
        folder = ROOT / "benchmarks" / name
        file = folder / "__main__.py" if folder.is_dir() else folder.with_suffix(".py")
        source = file.read_text(encoding="utf-8")
        for flag in re.findall(r"--[\w-]+", arguments):
            assert f'"{flag}"' in source, (name, flag)


def test_each_example_on_a_file_finds_the_shop_that_fails():
    *on_a_file, _sending = blocks("docs/guides/files.md", "sh")
    changes, incidents, explained = (each.splitlines()[1:] for each in type_in("".join(on_a_file)))
    assert len(changes) == len(incidents) == 1
    assert all(
        "east" in lines[0] and "up from" in lines[0] for lines in (changes, incidents, explained)
    )


def test_compare_prints_what_its_page_shows():
    def without_speeds(table):
        return re.sub(r"\d[\d,]+,000(?= +\d)", "", table).split()

    [script], [shown] = (blocks("docs/guides/compare.md", each) for each in ("sh", "text"))
    assert [without_speeds(each) for each in type_in(script)] == [without_speeds(shown)]


def test_the_example_payments_are_sent_checked_and_given_a_config(brokers, name):
    def on_our_topic(text):
        text = re.sub(r"(--topic |topic: )payments", rf"\g<1>{name}", text)
        text = text.replace("send -", f"send - --brokers {brokers}")
        return re.sub(r".*shiftwatch (run|tail) .*\n", "", text.replace("localhost:9092", brokers))

    Path("configs").mkdir()
    for file in ("configs/payments.yml", "configs/make_payments.py"):
        Path(file).write_text(on_our_topic((ROOT / file).read_text(encoding="utf-8")))
    _, checked = type_in(on_our_topic(blocks("docs/guides/local.md", "sh")[1]))
    assert "20,000 records" in checked and "!" not in checked
    for script in (blocks("README.md", "sh")[1], *blocks("docs/start/init.md", "sh")):
        config, incidents = type_in(on_our_topic(script))
        assert "key: merchant" in config and "merchant=m7" in incidents
    assert "m7" in Path("week.html").read_text(encoding="utf-8")
