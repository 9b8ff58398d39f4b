"""`explain` on real incidents of a video service, whose operators found the causes."""

import json
from pathlib import Path

import pandas as pd

from benchmarks.incidents.traffic import Traffic, monitor_of
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.explain import explain


def ranks(folder: Path) -> list[int | None]:
    """For each case, the place of the first true cause among the candidates, from 1."""
    found = []
    for name, case in json.loads((folder / "video.json").read_text()).items():
        rows = pd.read_csv(folder / "video" / f"{name}.csv.gz", dtype=str, keep_default_na=False)
        seconds, stalls, viewers = (rows.pop(c).to_numpy(float) for c in ("min", "value", "cnt"))
        is_usable = (viewers > 0) & (stalls <= viewers)
        by = {str(field): rows[field].to_numpy(str)[is_usable] for field in rows}
        traffic = Traffic(seconds[is_usable], stalls[is_usable], by, out_of=viewers[is_usable])
        monitor = monitor_of("rate", {"by": list(by), "direction": "up"}, out_of="n")
        sums = [part for parts, _ in traffic.sums(monitor) for part in parts]
        scopes = [each.scope for each in explain(monitor, sums, case["time"] * SECOND)]
        found.append(next((i for i, s in enumerate(scopes, 1) if s in case["causes"]), None))
    return found
