"""What tasks do with their records. A new stage is a module here, and an entry in `STAGES`."""

from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.stages.incidents import IncidentStage
from shiftwatch_agents.worker.stages.merge import MergeStage
from shiftwatch_agents.worker.stages.problems import ProblemStage
from shiftwatch_agents.worker.stages.source import SourceStage

__all__ = ["STAGES", "Stage"]

# By `topology.Input.stage`.
STAGES: dict[str, type[Stage]] = {
    "source": SourceStage,
    "merge": MergeStage,
    "incidents": IncidentStage,
    "problems": ProblemStage,
}
