"""Faust's assignor, with one more rule: no partition goes to a cold worker if a warm one lives.

The cold one gets the standby instead. Once that has caught up, it asks for another rebalance.
"""

from collections.abc import Mapping
from typing import Any

from faust.assignor.client_assignment import ClientAssignment
from faust.assignor.partition_assignor import PartitionAssignor


class WarmAssignor(PartitionAssignor):
    """Members report only their warm standbys, so only those are preferred as new holders."""

    _former: Mapping[str, ClientAssignment]

    @property
    def _metadata(self) -> Any:
        app: Any = self.app
        cold, held = {n for _, n in app.task_manager.cold_standbys()}, self._assignment
        warm = {topic: sorted({*numbers} - cold) for topic, numbers in held.standbys.items()}
        metadata = super()._metadata
        metadata.assignment = ClientAssignment(actives=held.actives, standbys=warm)
        return metadata

    def _perform_assignment(self, cluster: Any, member_metadata: Any) -> Any:
        read = self._get_client_metadata
        self._former = {member: read(each).assignment for member, each in member_metadata.items()}
        return super()._perform_assignment(cluster, member_metadata)

    def _global_table_standby_assignments(self, assignments: Any, *_: Any) -> Any:  # type: ignore[override]
        """Faust's last step, which we have no other use for."""
        if self.replicas:
            defer_cold_moves(self._former, assignments)
        return assignments


def defer_cold_moves(
    former: Mapping[str, ClientAssignment], planned: Mapping[str, ClientAssignment]
) -> None:
    """Changes `planned`. Both are by member."""
    holders = {at: member for member, held in former.items() for at in held.standby_tps}
    holders |= {at: member for member, held in former.items() for at in held.active_tps}
    for member, plan in planned.items():
        warm = former[member].active_tps | former[member].standby_tps
        for topic, number in sorted((plan.active_tps - warm) & holders.keys()):
            kept = planned[holders[topic, number]]  # type: ignore[index]
            if topic in kept.actives:
                plan.actives[topic].remove(number)
                plan.standbys[topic].append(number)
                kept.actives[topic].append(number)
                kept.standbys[topic] = [n for n in kept.standbys[topic] if n != number]
