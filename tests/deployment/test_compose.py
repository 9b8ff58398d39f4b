"""What can be known of docker-compose.yml and the Dockerfile without a Docker engine."""

import json
import re
import subprocess
import tomllib
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import yaml

from shiftwatch.internal import method_names
from shiftwatch_agents.commands.cli import tail
from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.kinds import KINDS
from shiftwatch_agents.worker.lifecycle import compile_all
from tests.support.services import program

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def on_host(service, inside):
    """The file of the clone that a service sees at the path `inside`."""
    for source, target, *_ in (volume.split(":") for volume in SERVICES[service]["volumes"]):
        if source.startswith("./") and Path(inside).is_relative_to(target):
            return ROOT / source / Path(inside).relative_to(target)
    raise LookupError(f"Nothing is mounted at {inside} in {service}")


def test_it_follows_the_compose_specification():
    # Found and not imported: the package's own command fails with some versions of click.
    package = Path(find_spec("check_jsonschema").origin).parent
    schema = (package / "builtin_schemas/vendor/compose-spec.json").read_text(encoding="utf-8")
    jsonschema.validate(COMPOSE, json.loads(schema))


def test_images_are_pinned():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    for image in [*images, *re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)]:
        assert re.search(r":v?\d+\.\d+\.\d+", image)


@pytest.mark.parametrize("service", SERVICES)
def test_ports_are_on_loopback(service):
    assert all(port.startswith("127.0.0.1:") for port in SERVICES[service].get("ports", []))


def test_the_worker_finds_kafka_and_its_topic_and_prometheus_finds_the_worker():
    config = load_config(on_host("worker", re.search(r'^CMD.*"(.+)"', DOCKERFILE, re.M)[1]))
    kafka = SERVICES["kafka"]
    assert f"//{config.kafka.brokers}," in kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    for monitor in config.monitors:
        assert f"--topic {monitor.config.topic} " in kafka["healthcheck"]["test"][1]
    prometheus = yaml.safe_load(on_host("prometheus", "/etc/prometheus/prometheus.yml").read_text())
    (target,) = prometheus["scrape_configs"][0]["dns_sd_configs"]
    assert (target["names"], target["port"]) == (["worker"], config.web.port)
    assert config.web.host == "0.0.0.0"


def test_an_incident_reaches_the_person_on_call_once_and_links_to_the_page():
    name, *arguments = SERVICES["tail"]["command"]
    given = tail.command.make_context(name, arguments).params
    config = load_config(on_host("tail", given["path"]))
    assert given["incidents"] and given["form"] == "alertmanager" and config.has_incidents
    assert SERVICES["tail"]["environment"][given["webhook_env"]] == "http://alertmanager:9093"
    assert (
        "alertmanager:9093" in on_host("prometheus", "/etc/prometheus/prometheus.yml").read_text()
    )
    port = SERVICES["worker"]["ports"][0].split(":")[1]
    assert config.web.link_to("a") == f"http://localhost:{port}/#incident=a"
    routes = on_host("alertmanager", "/etc/alertmanager/alertmanager.yml")
    for alert, receiver in [
        ("ShiftwatchIncident", "on-call"),
        ("ShiftwatchIncidentOpen", "nobody"),
    ]:
        test = ["config", "routes", "test", f"--config.file={routes}", f"alertname={alert}"]
        assert subprocess.check_output([program("amtool"), *test], text=True).strip() == receiver


def test_grafana_finds_its_dashboards_and_prometheus():
    def provisioned(kind):
        (file,) = on_host("grafana", f"/etc/grafana/provisioning/{kind}").glob("*.yml")
        return yaml.safe_load(file.read_text())

    assert provisioned("datasources")["datasources"][0]["url"] == "http://prometheus:9090"
    folder = on_host("grafana", provisioned("dashboards")["providers"][0]["options"]["path"])
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert on_host("grafana", home) in folder.glob("*.json")


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", project["project"]["readme"], *(p.split("/")[0] for p in packages)}
    copied = {word for line in re.findall(r"COPY ([^-].*) ", DOCKERFILE) for word in line.split()}
    assert needed <= copied
    assert copied == set(re.findall(r"!(.+)", (ROOT / ".dockerignore").read_text()))


def test_the_image_compiles_for_every_method_and_keeps_the_code_where_a_worker_looks(monkeypatch):
    built, used = re.findall(r"NUMBA_CACHE_DIR=(\S+)", DOCKERFILE)
    assert built == used and Path(built).is_relative_to(re.search(r"=build (\S+)", DOCKERFILE)[1])
    assert f"-m {compile_all.__name__}\n" in DOCKERFILE
    configs = []
    monkeypatch.setattr(compile_all, "warm_up", configs.append)
    compile_all.compile_all()
    tried = {(each.config.kind, each.config.method) for each in configs[0].monitors}
    assert tried >= {(kind, method) for kind in KINDS for method in ("auto", *method_names(kind))}
