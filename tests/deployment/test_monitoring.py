"""The dashboards and the alert rules, on a real Prometheus that scrapes two real workers."""

import json
import math
import os
import re
import subprocess
import time
from contextlib import ExitStack, suppress
from urllib.parse import urlencode, urlsplit

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from configs.grafana.generate import FOLDER, dashboards
from shiftwatch_agents.engine.problems.records import ProblemDetail
from shiftwatch_agents.worker.status.incident_gauges import IncidentGauges, ProblemGauges
from tests.support.kafka import create_topic, free_port, produce, wait_until
from tests.support.services import MARKUP, ROOT, Process, get, incident, problem, program
from tests.support.worker import START_TIMEOUT, Worker, write_config
from tests.web.views import Joined, View, detail

PROMETHEUS = ROOT / "configs/prometheus"
START = 1_700_000_000
MERCHANTS = [MARKUP, *(f"merchant-{number}" for number in range(39))]


def promtool(*arguments, given=None):
    command = [program("promtool"), *map(str, arguments)]
    done = subprocess.run(command, input=given, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def panels():
    return [
        panel for file in FOLDER.glob("*.json") for panel in json.loads(file.read_text())["panels"]
    ]


def test_the_committed_dashboards_are_the_generated_ones():
    committed = {file.name: file.read_text(encoding="utf-8") for file in FOLDER.iterdir()}
    assert committed == dashboards(), "Run: python -m configs.grafana.generate"


def test_every_panel_has_a_unit_and_a_description_and_obeys_the_app_variable():
    for panel in panels():
        assert panel["description"] and panel["fieldConfig"]["defaults"]["unit"], panel["title"]
        for target in panel["targets"]:
            assert not re.search(r'shiftwatch_\w++(?!\{app=~"\$app")', target["expr"])


def test_each_rule_links_to_a_part_of_the_runbook_that_names_it():
    parts = (ROOT / "docs/runbook.md").read_text(encoding="utf-8").split("\n## ")[1:]
    by_link = {f"docs/runbook.md#{anchor(part.splitlines()[0])}": part for part in parts}
    for rule in yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]:
        assert f"`{rule['alert']}`" in by_link[rule["annotations"]["runbook_url"]]


def test_the_config_is_valid_and_the_rules_pass_their_tests():
    promtool("check", "config", PROMETHEUS / "prometheus.yml")
    promtool("test", "rules", PROMETHEUS / "alerts_test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (PROMETHEUS / "alerts.yml").read_text()))
    for listing in (PROMETHEUS / "alerts_test.yml", ROOT / "docs/guides/monitoring.md"):
        assert (
            set(
                re.findall(
                    r"Shiftwatch(?!Incident\b|Problem\b)[A-Z]\w+", listing.read_text("utf-8")
                )
            )
            == alerts
        )


@pytest.mark.parametrize(
    ("alert", "receiver"),
    [
        *((posted, "on-call") for posted in ("Incident", "Problem")),
        *((f"{of}Open", "nobody") for of in ("Incident", "CriticalIncident", "CriticalProblem")),
    ],
)
def test_the_example_alertmanager_tells_of_an_incident_once(alert, receiver):
    config = f"--config.file={ROOT / 'configs/alertmanager/alertmanager.yml'}"
    command = [
        program("amtool"),
        "config",
        "routes",
        "test",
        config,
        f"alertname=Shiftwatch{alert}",
    ]
    assert subprocess.check_output(command, text=True).strip() == receiver


def test_the_gauges_tell_severities_apart_and_name_critical_incidents_first():
    warnings = [detail(f"w{n}", start=n + 9999, severity="warning") for n in range(11)]
    gauges = IncidentGauges("shop", lambda: {"m": View("m", *warnings, detail("c"))})
    found = {family.name.removeprefix("shiftwatch_"): family.samples for family in gauges.collect()}
    assert [(each.labels, each.value) for each in found["incidents_open"]] == [
        ({"app": "shop", "monitor": "m"}, 12)
    ]
    parts = {each.labels["severity"]: each.value for each in found["incidents_open_by_severity"]}
    assert parts == {"warning": 11, "critical": 1}
    named = [(e.labels["id"], e.labels["severity"]) for e in found["incident_started_seconds"]]
    assert named == [("c", "critical"), *((f"w{n}", "warning") for n in range(9))]


def test_the_gauges_name_ten_problems_with_their_causes_as_short_text():
    deploy = {"name": MARKUP * 9, "scope": {}, "at": "2023-11-15T12:00:00Z"}
    records = [problem(f"w{n}", incident("a"), severity="warning") for n in range(11)]
    records.append(problem("c", incident("b"), deploy=deploy))
    view = Joined(*(ProblemDetail(each, [], [], [], []) for each in records))
    opened, started = (family.samples for family in ProblemGauges("shop", lambda: view).collect())
    assert {e.labels["severity"]: e.value for e in opened} == {"warning": 11, "critical": 1}
    first = started[0].labels
    assert (len(started), first["id"], first["scope"]) == (10, "c", "country=DE")
    assert first["deploy"].isprintable() and len(first["deploy"]) == 100


class Watched:
    """Two workers on the example config, and a Prometheus with the committed config."""

    def __init__(self, brokers, folder, stack):
        self.brokers, self.app = brokers, f"watched-{free_port()}"
        self.address, self.sent = f"127.0.0.1:{free_port()}", 0
        create_topic(brokers, self.app, 4)
        example = yaml.safe_load((ROOT / "configs/payments.yml").read_text())["monitors"]
        monitors = {name: monitor | {"topic": self.app} for name, monitor in example.items()}
        monitors["failures"] |= {"time": "at"}
        config = write_config(folder, brokers, self.app, monitors, problems=True)
        self.workers = [stack.enter_context(Worker(config)) for _ in range(2)]
        self.server = stack.enter_context(Process(self._prometheus(folder), folder / "prometheus"))

    def _prometheus(self, folder):
        config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        del config["alerting"]
        config["rule_files"] = [str(PROMETHEUS / file) for file in config["rule_files"]]
        (job,) = config["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": [urlsplit(each.url).netloc for each in self.workers]}]
        (folder / "prometheus.yml").write_text(json.dumps(config))
        return [
            program("prometheus"),
            f"--config.file={folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address={self.address}",
        ]

    def ask(self, path, **parameters):
        assert self.server.poll() is None, self.server.err
        answer = get(f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}")
        return json.loads(answer)["data"] if answer else {"result": []}

    def value(self, query):
        found = self.ask("query", query=query)["result"]
        return float(found[0]["value"][1]) if found else None

    def pay(self, status, count):
        payment = {"status": status, "method": "card", "country": "DE", "latency_ms": 200}
        # Two rounds make a minute of event time, so that there are buckets to learn from.
        start = START + 30 * self.sent // len(MERCHANTS)
        payments = [payment | {"at": start + 30 * number} for number in range(count)]
        records = [(key, each) for each in payments for key in MERCHANTS]
        produce(self.brokers, self.app, [*records, ("a", b"{not json"), ("a", None)])
        self.sent += len(records)
        tracked = 'sum(shiftwatch_events_total{monitor="failures"})'
        wait_until(lambda: self.value(tracked) == self.sent, START_TIMEOUT)

    def draw(self, target):
        """The series with a number in them, as Grafana would ask for them."""
        variables = {"app": self.app, "monitor": "(failures|methods|latency)", "__range": "10m"}
        variables |= {"__interval": "10m", "__rate_interval": "10m"}
        query = re.sub(r"\$(\w+)", lambda name: variables[name[1]], target["expr"])
        now = int(time.time())
        found = self.ask("query_range", query=query, start=now - 120, end=now, step=1)["result"]
        return [each for each in found if math.isfinite(float(each["values"][-1][1]))]


@pytest.fixture(scope="module")
def watched(brokers, tmp_path_factory):
    with ExitStack() as stack:
        watched = Watched(brokers, tmp_path_factory.mktemp("watched"), stack)
        sharing = 'count(shiftwatch_partitions{state="running"} > 0)'
        wait_until(lambda: watched.value(sharing) == 2, START_TIMEOUT)
        watched.pay("paid", 300)
        watched.pay("declined", 40)
        yield watched


def test_every_query_has_data_and_fills_its_legend(watched):
    targets = [target for panel in panels() for target in panel["targets"]]
    for board in map(json.loads, dashboards().values()):
        (shading,) = board["annotations"]["list"]
        targets.append(shading["target"] | {"legendFormat": shading["titleFormat"]})

    def empty():
        return [target["expr"] for target in targets if not watched.draw(target)]

    with suppress(TimeoutError):
        wait_until(lambda: not empty(), 30)
    assert empty() == []
    for target in targets:
        named = set(re.findall(r"\{\{(\w+)", target.get("legendFormat", "")))
        assert all(named <= each["metric"].keys() for each in watched.draw(target)), target["expr"]


def test_the_figures_add_up_over_the_workers(watched):
    def shown(title):
        (panel,) = (panel for panel in panels() if panel["title"] == title)
        return [float(each["values"][-1][1]) for each in watched.draw(panel["targets"][0])]

    assert shown("Workers") == [2]
    wait_until(lambda: shown("Open incidents") == [1] and len(shown("Open now")) == 1)
    wait_until(lambda: shown("Critical now") == shown("Critical incidents") == [1])
    wait_until(lambda: shown("Critical problems now") == shown("Critical problems") == [1])
    assert len(shown("Open problems")) == 1
    assert len(shown("Memory")) == 2
    wait_until(lambda: shown("Keys") == [len(MERCHANTS) + 2] and shown("Lag") == [0])
    wait_until(lambda: shown("Changes") >= [len(MERCHANTS)])
    assert 10 < len(shown("$monitor: keys that changed last")) <= 20


def test_the_burst_and_the_incident_are_the_only_alerts(watched):
    def named(*states):
        alerts = watched.ask("alerts")["alerts"]
        return {alert["labels"]["alertname"] for alert in alerts if alert["state"] in states}

    opened = {f"Shiftwatch{of}Open" for of in ("Incident", "CriticalIncident", "CriticalProblem")}
    wait_until(lambda: named("firing", "pending") >= {"ShiftwatchBurstOfChanges", *opened})
    assert named("firing") - opened == {"ShiftwatchBurstOfChanges"}


def test_the_runbooks_questions_get_answers(watched):
    runbook = (ROOT / "docs/runbook.md").read_text(encoding="utf-8")
    commands = set(re.findall(r"^curl .*", runbook, re.MULTILINE))
    variables = os.environ | {"PAGE": watched.workers[0].url, "no_proxy": "*"}
    assert len(commands) > 5
    for command in commands:
        answer = subprocess.check_output(["bash", "-c", command], env=variables, text=True)
        assert answer and '"error"' not in answer, command


def test_the_metrics_are_clean_and_are_those_of_the_docs_and_the_rules(watched):
    texts = [worker.get("/metrics")[1] for worker in watched.workers]
    for text in texts:
        promtool("check", "metrics", given=text)
    families = [family for text in texts for family in text_string_to_metric_families(text)]
    served = {f.name + ("_total" if f.type == "counter" else "") for f in families}

    def named_in(path):
        return set(re.findall(r"shiftwatch_\w+", path.read_text(encoding="utf-8")))

    assert named_in(ROOT / "docs/guides/monitoring.md") == {n for n in served if "shiftwatch_" in n}
    assert named_in(PROMETHEUS / "alerts.yml") <= served
