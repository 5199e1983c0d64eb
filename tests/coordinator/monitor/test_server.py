"""The three paths over real sockets, on loopback."""

import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from coordinator.audit.stream import PATIENCE_S
from coordinator.monitor import MonitorOptions, listen_http, monitor_notice
from coordinator.monitor.address import http_address
from coordinator.monitor.server import MOST_CLIENTS, Answer, Server
from coordinator.simulation import simulated_events
from nodes.errors import InputError, RunError
from nodes.text import printable
from nodes.transport.addresses import Address
from tests.coordinator.monitor.served import get, promtool, samples
from tests.coordinator.report.runs import HOSTILE_NAMES, START, by_the_clock, plan_with
from tests.plans import BH_1995
from tests.processes import DEADLINE_S, until

QUIET = ["0.9"] * 15


def follow(served, batches):
    for batch in batches:
        served.stream.take(batch)


def test_before_the_bus_is_reached_every_path_answers(served):
    health = served.get("/healthz")
    assert (health.status, health.text) == (503, "the bus has not been reached yet\n")
    metrics = served.get("/metrics").text
    promtool("check", "metrics", input=metrics)
    assert (samples(metrics)["healthy"], samples(metrics)["bus_connected"]) == (0, 0)
    assert "the bus has not been reached yet" in served.get("/").text


def test_the_metrics_of_the_example_of_benjamini_and_hochberg(served):
    conditions = {"15": "stuck"}
    follow(served, by_the_clock([QUIET, BH_1995, BH_1995], conditions=lambda name, _: conditions.get(name)))
    found = served.metrics_at(3)
    expected = {
        **{"healthy": 1, "bus_connected": 1, "sensors": 15, "gamma": 0.05, "quorum": 1},
        **{"alarm_active": 1, "alarms_total": 1, "alarm_epochs_total": 2, "detecting_sensors": 4},
        **{"detections_total": 8, "epoch_period_seconds": 6, "last_epoch_timestamp_seconds": START + 12},
        **{("epochs_total", "match"): 3, ("epochs_total", "violation"): 0},
        **{
            ("sensors_in_state", "ok"): 14,
            ("sensors_in_state", "stuck"): 1,
            ("sensors_in_state", "blind"): 0,
        },
        **{("sensor_state", "15", "stuck"): 1, ("sensor_p_value", "4"): 0.0095},
        **{("sensor_detecting", "4"): 1, ("sensor_detecting", "5"): 0, ("sensor_detections_total", "4"): 2},
    }
    assert {key: found[key] for key in expected} == expected
    each = sum(found["sensor_announcements_total", str(name)] for name in range(1, 16))
    assert each == found["announcements_total"] == found["frames_total", "announcement"] >= 16
    health = served.get("/healthz")
    assert (health.status, health.text) == (200, "ok\n")
    served.stream.set_bus(False)
    assert served.get("/healthz").status == 503
    until(lambda: samples(served.get("/metrics").text)["bus_connected"] == 0, "the loss to show")


def test_any_name_is_one_label_of_its_own(served):
    names = [*HOSTILE_NAMES, 'a"} 1\nhushnet_healthy 0', "back\\slash", "a\nb", "a\\nb"]
    follow(served, by_the_clock([["0.9"] * len(names)], {"roster": names}, conditions=lambda *_: '"\n\x1b'))
    labels = [key[1] for key in served.metrics_at(1) if key[0] == "sensor_detecting"]
    assert labels == [*map(printable, names[:-2]), "a\\nb'", "a\\nb"]
    text = served.get("/metrics").text
    assert all(line.isprintable() for line in text.split("\n"))
    promtool("check", "metrics", input=text)


def test_a_run_with_an_end_is_shown_though_a_sensor_never_reports(served):
    lines = list(simulated_events(plan_with([BH_1995] * 4, faults=["pause=9@2"])))[:-1]
    served.stream.take_impatiently(lines, 0)
    served.stream.take_impatiently([], PATIENCE_S)
    assert served.metrics_at(3)["sensor_state", "9", "absent"]


def test_it_only_reads_and_only_its_own_paths(served):
    assert served.get("/", "HEAD").text == ""
    assert served.get("/metrics?x=1").status == 200
    for method in ("POST", "PUT", "DELETE"):
        refused = served.get("/", method)
        assert (refused.status, refused.headers["Allow"]) == (405, "GET, HEAD")
    for path in ("/events.jsonl", "/../events.jsonl"):
        assert served.get(path).status == 404
    assert served.get("/", If_None_Match=served.get("/").headers["ETag"]).status == 304


@pytest.mark.parametrize(
    ("host", "status"), [("localhost:1", 200), ("[::1]:1", 200), ("site.example", 403), ("[", 400)]
)
def test_on_loopback_it_answers_to_loopbacks_names_alone(served, host, status):
    assert served.get("/", Host=host).status == status


def test_clients_that_neither_finish_asking_nor_read_hold_nobody_up():
    listener = socket.create_server(("127.0.0.1", 0))
    address, large = listener.getsockname(), Answer(bytes(20_000_000))
    routes = {"/": lambda: large, "/healthz": lambda: Answer(b"ok")}
    with closing(Server(listener, routes)), ExitStack() as stack:
        clients = []
        for request in [b"GET / HT"] * MOST_CLIENTS + [b"GET / HTTP/1.0\r\n\r\n"] * 4:
            clients.append(stack.enter_context(socket.create_connection(address, DEADLINE_S)))
            clients[-1].sendall(request)
        assert get(address[1], "/healthz").text == "ok"
        assert clients[-1].recv(12) == b"HTTP/1.0 200"
        clients[0].setblocking(False)
        assert clients[0].recv(12) == b"", "the oldest was cut to make room"


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("8080", "127.0.0.1", 8080),
        (":8080", "127.0.0.1", 8080),
        ("http://localhost:81/", "localhost", 81),
        ("*:81", "0.0.0.0", 81),
        ("[::1]", "::1", 9470),
    ],
)
def test_it_is_on_loopback_unless_asked(text, host, port):
    assert http_address(text) == Address(host, port)
    assert ("no password" in monitor_notice(text)) == (host == "0.0.0.0")


@pytest.mark.parametrize("text", ["", "0", "70000", "a b:1", "https://localhost:1", "localhost:1/metrics"])
def test_what_is_no_address_is_refused(text):
    with pytest.raises(InputError, match=r"--http: .* is not an address"):
        MonitorOptions(http=text).check()


def test_a_taken_port_is_one_line(served):
    with pytest.raises(RunError, match=f"^--http: cannot listen on {served.url}: Address already in use$"):
        listen_http(str(served.port))


def test_declaring_the_option_loads_no_library():
    code = "import sys, coordinator.monitor; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"prometheus_client", "jinja2", "scipy", "http.server"} & set(loaded.split())
