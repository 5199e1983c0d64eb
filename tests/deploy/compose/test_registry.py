import pytest

from deploy.compose.listing import Row
from deploy.compose.messages import PATIENCE_S, Here, Identity, Signal, Start
from deploy.compose.registry import Registry
from deploy.launch.jobs import BUS, Part
from deploy.launch.launcher import Exit, Return

RUN = 9
A, B = Part("sensor", "a"), Part("sensor", "b")
START = Start("sensor a", b"job")


def hear(registry, secret, address="10.0.0.1", role="sensor", now=0.0, run=RUN, starts=1, **news):
    identity = Identity(secret, starts, f"host-{secret.decode()}")
    return registry.hear(Here(identity=identity, run=run, **news), role, address, b"route", now)


def working_sensor():
    registry = Registry(RUN, 0.0)
    agent = hear(registry, b"1")
    assert registry.assign([A], 0.0)
    registry.order(agent, START)
    return registry, agent


def test_one_container_cannot_take_two_jobs():
    registry = Registry(RUN, 0.0)
    hear(registry, b"1")
    hear(registry, b"2")
    assert not registry.assign([A, B], 0.0)
    assert not registry.assigned
    hear(registry, b"3", "10.0.0.2")
    assert registry.assign([A, B], 0.0)
    assert registry.assigned[A].address != registry.assigned[B].address


def test_a_sensors_key_gets_no_other_roles_job():
    registry = Registry(RUN, 0.0)
    hear(registry, b"1")
    assert not registry.assign([BUS], 0.0)
    bus = hear(registry, b"2", "10.0.0.2", "bus")
    assert registry.assign([BUS], 0.0)
    assert registry.hear(Here(identity=Identity(b"2"), run=RUN), "sensor", "10.0.0.1", b"other", 0.0) is None
    assert bus.route == b"route"


def test_a_job_is_not_handed_to_a_later_container():
    registry, agent = working_sensor()
    agent.connected = False
    later = hear(registry, b"2")
    assert registry.assigned[A] is agent
    assert registry.orders_for(later).orders == []


def test_a_container_that_moves_to_a_taken_address_does_not_make_two_agents_there():
    registry = Registry(RUN, 0.0)
    hear(registry, b"1")
    hear(registry, b"2", "10.0.0.2")
    hear(registry, b"2")
    assert not registry.assign([A, B], 0.0)


def test_restarted_containers_that_swap_addresses_each_get_their_own_part_back():
    registry = Registry(RUN, 0.0)
    first, second = hear(registry, b"1"), hear(registry, b"2", "10.0.0.2")
    assert registry.assign([A, B], 0.0)
    for agent in (first, second):
        registry.order(agent, START)
        hear(registry, agent.identity.secret, agent.address, obeyed=1)
        registry.order(agent, Signal(19))
    hear(registry, b"2", "10.0.0.1", run=0, starts=2)
    hear(registry, b"1", "10.0.0.2", run=0, starts=2)
    assert registry.news == [Exit(B, -9), Return(B), Exit(A, -9), Return(A)]
    assert registry.rows(0.0) == [
        Row("sensor a", "host-1", "10.0.0.2"),
        Row("sensor b", "host-2", "10.0.0.1"),
    ]
    registry.order(first, START)
    assert (registry.orders_for(first).first, registry.orders_for(first).orders) == (0, [START])


def test_a_late_heartbeat_from_before_a_restart_is_ignored():
    registry, agent = working_sensor()
    hear(registry, b"1", run=0, starts=2)
    registry.order(agent, START)
    assert hear(registry, b"1", "10.0.0.9", obeyed=1, exit_code=0) is None
    assert (registry.news, agent.unobeyed, agent.address) == ([], [START], "10.0.0.1")


def test_a_restarted_bus_is_reported_dead_and_gets_no_job():
    registry = Registry(RUN, 0.0)
    bus = hear(registry, b"1", role="bus")
    assert registry.assign([BUS], 0.0)
    registry.order(bus, START)
    hear(registry, b"1", role="bus", run=0, starts=2)
    assert registry.news == [Exit(BUS, -9)]


@pytest.mark.parametrize("is_late", [False, True])
def test_a_container_is_spare_once_the_jobs_have_gone_to_others(is_late):
    registry = Registry(RUN, 0.0)
    agent = hear(registry, b"1")
    if not is_late:
        assert not registry.orders_for(hear(registry, b"2", "10.0.0.2")).is_spare
    assert registry.assign([A], 0.0)
    assert registry.orders_for(hear(registry, b"2", "10.0.0.2")).is_spare
    assert not registry.orders_for(agent).is_spare
    agent.connected = False
    assert registry.rows(0.0) == [Row("sensor a", "host-1", None), Row("none", "host-2", "10.0.0.2")]


def test_an_order_is_repeated_until_obeyed_and_no_longer():
    registry, agent = working_sensor()
    registry.order(agent, Signal(9))
    hear(registry, b"1", run=RUN + 1, obeyed=2)
    hear(registry, b"1", obeyed=3)
    assert registry.orders_for(agent).orders == [START, Signal(9)]
    hear(registry, b"1", obeyed=1)
    assert (registry.orders_for(agent).first, registry.orders_for(agent).orders) == (1, [Signal(9)])


def test_an_exit_is_reported_once_and_not_after_a_restart():
    registry, agent = working_sensor()
    for _ in range(2):
        hear(registry, b"1", obeyed=1, exit_code=-9)
    assert registry.news == [Exit(A, -9)]
    registry.order(agent, START)
    hear(registry, b"1", obeyed=1, exit_code=-9)
    assert registry.news == []


def test_a_silent_container_is_written_off_but_has_not_just_died():
    registry, _ = working_sensor()
    registry.write_off_the_lost(PATIENCE_S - 1)
    assert registry.news == []
    registry.write_off_the_lost(PATIENCE_S)
    assert registry.news == [Exit(A, -9)]
    assert registry.just_died(PATIENCE_S) == []


def test_only_a_recent_death_explains_a_stop():
    registry, agent = working_sensor()
    agent.connected = False
    assert registry.just_died(1.0) == [A]
    assert registry.just_died(600.0) == []
