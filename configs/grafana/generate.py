"""Writes the dashboards: `python -m configs.grafana.generate`. Edit the code, not the JSON."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from configs.grafana.detections import detections
from configs.grafana.incidents import incidents
from configs.grafana.operations import operations

FOLDER = Path(__file__).with_name("dashboards")


def dashboards() -> dict[str, str]:
    """The text of each file, by its name."""
    encode = JSONEncoder(indent=2, sort_keys=True).encode
    return {
        f"{make.__name__}.json": f"{encode(make().build())}\n"
        for make in (incidents, detections, operations)
    }


if __name__ == "__main__":
    for name, text in dashboards().items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
