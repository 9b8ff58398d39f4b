"""Who gets which partition, by Faust's assignor and our one rule."""

from types import SimpleNamespace

import pytest

from shiftwatch_agents.worker.faust_glue.assignor import WarmAssignor

TOPIC = "in"


class Member:
    def __init__(self, name, standbys):
        self.name, self.cold = name, set()
        app = SimpleNamespace(
            tables=SimpleNamespace(data={}, changelog_topics=set()),
            conf=SimpleNamespace(canonical_url=f"http://{name}"),
            task_manager=SimpleNamespace(cold_standbys=lambda: {(TOPIC, n) for n in self.cold}),
        )
        self.assignor = WarmAssignor(app, standbys)

    @property
    def actives(self):
        return {number for _, number in self.assignor.assigned_actives()}

    @property
    def standbys(self):
        return {number for _, number in self.assignor.assigned_standbys()}


def rebalance(members, partitions):
    """Returns the partitions that went to a member that had no warm copy."""
    cluster = SimpleNamespace(partitions_for_topic=lambda _: set(range(partitions)))
    asked = {member.name: member.assignor.metadata({TOPIC}) for member in members}
    planned, cold_starts = members[0].assignor._perform_assignment(cluster, asked), set()
    for member in members:
        owned, warm = member.actives, member.standbys - member.cold
        member.assignor.on_assignment(planned[member.name])
        cold_starts |= member.actives - owned - warm
        member.cold = member.standbys - warm
        assert not member.actives & member.standbys
    assert sorted(n for member in members for n in member.actives) == list(range(partitions))
    return cold_starts


def settle(members, partitions):
    """As workers do: one that has caught up and lacks its share asks for a rebalance."""
    for _ in range(5):
        asks = any(each.cold and len(each.actives) < partitions / len(members) for each in members)
        for member in members:
            member.cold = set()
        if not asks:
            return
        assert not rebalance(members, partitions)
    raise AssertionError("The rebalances do not end")


@pytest.mark.parametrize("standbys", [1, 2])
@pytest.mark.parametrize("partitions", [1, 2, 4, 7, 12])
def test_a_partition_moves_only_to_a_warm_copy(partitions, standbys):
    members = [Member("first", standbys)]
    rebalance(members, partitions)
    for number in range(4):
        members.append(Member(f"later-{number}", standbys))
        assert not rebalance(members, partitions) and not members[-1].actives
        settle(members, partitions)
        assert max(len(each.actives) for each in members) == -(-partitions // len(members))
    while len(members) > 1:
        members.pop(0)
        assert not rebalance(members, partitions)
        settle(members, partitions)


def test_without_standbys_a_newcomer_gets_its_share_at_once():
    members = [Member("first", 0), Member("second", 0)]
    rebalance(members[:1], 4)
    assert len(rebalance(members, 4)) == len(members[1].actives) == 2
