"""Topics, passwords and the backlog, without a broker."""

import json
import re
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.errors import InputError
from nodes.live.endpoints import Endpoint
from nodes.live.lines import LineSink
from nodes.live.mqtt.backlog import Backlog
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.home_assistant import discovery_messages
from nodes.live.mqtt.topics import Broker, decision_topic, is_offline, parse_source, parse_url, reading_topics
from nodes.live.options import SensorOptions
from nodes.pipeline import Decision

NAMES = st.text(st.sampled_from("aB/+#% $~é\x00\x85\ufffe2F"), min_size=1, max_size=5)


def test_a_url_gives_a_broker_and_its_topic_as_written():
    assert parse_url("mqtt://hub/a b/c?d%2F") == (Broker("hub", 1883), "a b/c?d%2F")
    assert parse_url("MQTTS://me%40home@[::1]//x") == (Broker("::1", 8883, "me@home", True), "/x")


@pytest.mark.parametrize(
    "url",
    ["mqtt://u:hunter2@h/t", "mqtt://u:hunter2/x@h/t", "mqtt://u:12/hunter2@h/t", "mqtt://h", "mqtt://:1/t"],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError) as caught:
        parse_url(url)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("pattern", ["a/#", "+/+/+", "a/b+"])
def test_a_sensor_cannot_subscribe_to_more_than_its_own_topic(pattern):
    with pytest.raises(InputError, match="only its own topic"):
        parse_source(f"mqtt://hub/{pattern}")


@pytest.mark.parametrize(
    ("payload", "meaning"),
    [
        (b'{"state":"offline"}', True),
        (b"Offline", True),
        (b"lost", True),
        (b'{"state": "online"}', False),
        (b"Online", False),
        (b"ready", False),
        (b"", False),
    ],
)
def test_each_gateways_way_of_saying_offline_is_known(payload, meaning):
    assert is_offline(payload) == meaning


@given(NAMES, NAMES)
def test_a_name_is_one_level_of_a_topic_and_no_other_names(name, other):
    assert re.fullmatch(r"p/[^/+#]+", decision_topic("p", name))
    for topic in (decision_topic("p", name), *reading_topics("p/+", name)):
        assert re.fullmatch(r"p/[^+#]+", topic)
        assert topic.isprintable()
    assert (decision_topic("p", name) == decision_topic("p", other)) == (name == other)


@given(NAMES, NAMES)
def test_discovery_topics_have_the_form_that_home_assistant_asks_for(name, other):
    messages, others = (discovery_messages("ha", n, decision_topic("p", n)) for n in (name, other))
    for topic, payload in messages.items():
        found = re.fullmatch(r"ha/(binary_sensor|sensor)/([a-zA-Z0-9_-]+)/config", topic)
        config = json.loads(payload)
        assert (config["unique_id"], config["device"]["name"]) == (found[2], name)
        assert config["device"]["identifiers"]
        assert config["origin"]["name"]
        assert "~" not in config
    assert messages.keys().isdisjoint(others) == (name != other)


def test_a_full_backlog_keeps_its_order_and_drops_detections_last():
    backlog = Backlog(4)
    kept = [backlog.add(Decision(epoch, "a", None, False, epoch in (1, 3))) for epoch in range(1, 9)]
    assert kept == [True] * 4 + [False] * 4
    assert [decision.epoch for decision in iter(backlog.take, None)] == [1, 3, 7, 8]


@pytest.mark.parametrize(
    "content", [b" p\xc3\xa4ss\n", b"\xef\xbb\xbf p\xc3\xa4ss\r\n \r\n", " päss".encode("utf-16")]
)
def test_a_password_file_is_read_as_any_editor_saves_it(tmp_path, content):
    (tmp_path / "secret").write_bytes(content)
    options = SensorOptions(mqtt_password_file=str(tmp_path / "secret"))
    credentials = load_credentials(Broker("h", 1, "me"), options)
    assert credentials.password == " päss"
    assert "päss" not in repr(credentials)
    assert load_credentials(Broker("h", 1), options).password is None


@pytest.mark.parametrize("password", ["~{ab~}", "a+AGE-", "a\x1bb", "é"])
def test_a_password_that_looks_like_another_encoding_is_taken_as_it_is(tmp_path, password):
    (tmp_path / "secret").write_text(password)
    options = SensorOptions(mqtt_password_file=str(tmp_path / "secret"))
    assert load_credentials(Broker("h", 1, "me"), options).password == password


def test_a_full_disk_stops_a_log_and_not_its_sensor(caplog):
    with closing(LineSink(Endpoint("/dev/full"), max_bytes=2000)) as sink:
        for epoch in (1, 2):
            sink([Decision(epoch, "a", None, False, False)])
    assert caplog.messages == ["/dev/full: decisions go on, but are not logged: No space left on device"]
