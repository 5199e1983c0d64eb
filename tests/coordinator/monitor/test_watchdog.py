"""Messages on their way to a real web hook."""

import itertools
import json
import logging
import socket
from contextlib import closing
from pathlib import Path

import pytest

from coordinator.audit import AuditStream
from coordinator.monitor.monitor import Monitor
from coordinator.monitor.outbox import Delivery, Message
from coordinator.monitor.services import Service, services_of, urls_of
from coordinator.monitor.snapshot import UNDELIVERED_S, NetworkState
from coordinator.monitor.watchdog import TOLD_NAME, Watchdog
from nodes.errors import InputError
from tests.coordinator.monitor.served import get, samples
from tests.coordinator.monitor.test_messages import ALARM, ENDED, hourly, in_state
from tests.coordinator.monitor.test_state import LOUD, QUIET
from tests.inbox import TOKEN, Inbox
from tests.processes import until


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    for name in ("watchdog.LOOK_S", "watchdog._SAID_AFTER_S", "outbox.FIRST_RETRY_S"):
        monkeypatch.setattr(f"coordinator.monitor.{name}", 0.02)
    # Apprise would wait a second between two requests.
    monkeypatch.setattr("apprise.NotifyBase.throttle", lambda *_, **__: None)


def test_a_token_may_come_from_a_file_or_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", TOKEN)
    (tmp_path / "urls").write_text("# mine\r\njson://a/1,2\r\n\r\njson://b/${SECRET}\r\n", encoding="utf-16")
    given = [str(tmp_path / "urls"), "json://c/${SECRET}", "json://a/1,2"]
    assert urls_of(given) == ["json://a/1,2", f"json://b/{TOKEN}", f"json://c/{TOKEN}"]


@pytest.mark.parametrize(
    "bad",
    [f"nosuch://{TOKEN}", f"tgram://{TOKEN}", f"ntfy:/{TOKEN}", f"json://[{TOKEN}", "json://a/${UNSET_}", ""],
)
def test_a_bad_url_is_refused_and_not_repeated(bad, caplog):
    caplog.set_level(logging.WARNING)
    with pytest.raises(InputError, match="--notify") as refusal:
        services_of(urls_of([bad]))
    assert TOKEN not in str(refusal.value) + caplog.text


@pytest.mark.parametrize(
    ("form", "arrives"),
    [("text", "<b>*a*</b>"), ("html", "&lt;b&gt;*a*&lt;/b&gt;"), ("markdown", r"\<b\>\*a\*\</b\>")],
)
def test_a_name_stays_text_in_every_format(inbox, form, arrives):
    assert Service(1, f"{inbox.url}?format={form}").send(Message.of(ALARM, ["<b>*a*</b>"], "failure")) is None
    assert inbox.body(ALARM) == arrives


def test_a_failing_service_is_retried_counted_and_said(tmp_path, inbox, caplog, monkeypatch):
    monkeypatch.setattr("coordinator.monitor.snapshot.UNDELIVERED_S", 0.1)
    inbox.status, stream, listener = 503, AuditStream(), socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    with (
        closing(Watchdog(stream, tmp_path, services_of([inbox.url]))) as watchdog,
        closing(Monitor(listener, "room", stream, watchdog.deliveries)),
    ):
        stream.take(itertools.chain(*hourly([LOUD, QUIET])))
        until(lambda: inbox.attempts > 2, "the retries")
        assert samples(get(port, "/metrics").text)["notification_failing", "1 (JSON)"] == 1
        until(lambda: get(port, "/healthz").status == 503, "ill health")
        assert "HTTP status 503" in (page := get(port, "/").text)
        inbox.status = 200
        until(
            lambda: samples(get(port, "/metrics").text)["notifications_total", "1 (JSON)"] == 2, "the count"
        )
        assert watchdog.deliveries()[0][2:] == (inbox.attempts - 2, None, None)
        assert get(port, "/healthz").status == 200
    assert sorted(inbox.titles) == [ALARM, ENDED]
    assert caplog.text.count("HTTP status 503") == caplog.text.count("works again") == 1
    assert TOKEN not in caplog.text + page + (tmp_path / TOLD_NAME).read_text()


def test_a_service_that_hangs_holds_up_neither_the_stream_nor_another(tmp_path, inbox):
    stream, batches = AuditStream(), hourly([LOUD, QUIET])
    with closing(Inbox()) as hung, closing(Watchdog(stream, tmp_path, services_of([hung.url, inbox.url]))):
        hung.answers.clear()
        stream.take(itertools.chain(*batches[:2]))
        until(lambda: hung.attempts, "the attempt")
        stream.take(batches[2])
        assert inbox.body(ENDED) and not hung.messages
        hung.answers.set()


def test_a_message_that_hangs_does_not_hold_up_the_next(tmp_path, inbox):
    stream, batches = AuditStream(), hourly([LOUD, QUIET])
    inbox.answers.clear()
    with closing(Watchdog(stream, tmp_path, services_of([inbox.url]))):
        stream.take(itertools.chain(*batches))
        until(lambda: inbox.attempts == 2, "both attempts")
        inbox.answers.set()
    assert sorted(inbox.titles) == [ALARM, ENDED]


@pytest.mark.parametrize(("status", "reach"), [(401, "nobody"), (503, "nobody"), (424, "unknown")])
def test_a_failure_says_whether_anybody_may_have_got_the_message(inbox, status, reach):
    message, inbox.status = Message.of(ALARM, ["a"], "failure"), status
    assert Service(1, inbox.url).send(message).reach == reach
    inbox.answers.clear()
    assert Service(1, f"{inbox.url}?rto=0.05").send(message).reach == "unknown"
    inbox.close()
    assert Service(1, inbox.url).send(message).reach == "nobody"


def test_one_bad_recipient_of_two_is_told_apart_from_a_dead_service(inbox):
    service = Service(1, f"ntfy://127.0.0.1:{inbox.server_port}/good/bad?mode=private")
    inbox.refused_topic = "bad"
    assert service.send(Message.of(ALARM, ["a"], "failure")).reach == "some"
    assert inbox.titles == [ALARM]
    inbox.status = 503
    assert service.send(Message.of(ALARM, ["a"], "failure")).reach == "nobody"


@pytest.mark.parametrize("has_another", [False, True])
def test_health_fails_once_every_service_has_been_failing_for_long(has_another):
    now, failing = 1.0, Delivery("1 (JSON)", 0, 1, "it refuses", failing_since=0.0)
    deliveries = [failing] + [Delivery("2 (JSON)")] * has_another
    state = NetworkState(stream := AuditStream(), lambda: now, lambda: deliveries)
    stream.take(itertools.chain(*hourly([QUIET])))
    assert state.problems() == []
    now = UNDELIVERED_S
    assert ["--notify 1 (JSON): it refuses" in each for each in state.problems()] == [True] * (
        not has_another
    )


def test_what_a_stop_could_not_deliver_is_delivered_after_the_next_start(tmp_path, inbox):
    inbox.status = 503
    with closing(Watchdog(stream := AuditStream(), tmp_path, services_of([inbox.url]))):
        stream.take(itertools.chain(*hourly([LOUD, QUIET])))
    inbox.status = 200
    with closing(Watchdog(AuditStream(), tmp_path, services_of([inbox.url]))):
        inbox.body(ENDED)
    assert inbox.titles == [ALARM, ENDED]


def test_a_damaged_file_is_set_aside_beside_an_earlier_one_and_a_newer_one_is_refused(tmp_path, caplog):
    for damage in (b'{"vers', b"\xff"):
        (tmp_path / TOLD_NAME).write_bytes(damage)
        Watchdog(AuditStream(), tmp_path).close()
    assert sorted(path.read_bytes() for path in tmp_path.iterdir()) == [b'{"vers', b"\xff"]
    assert caplog.text.count("is damaged") == 2
    (tmp_path / TOLD_NAME).write_text(json.dumps({"version": 99, "services": 1}))
    with pytest.raises(InputError, match="newer hushnet"):
        Watchdog(AuditStream(), tmp_path)


def test_what_a_release_had_told_is_not_told_again(tmp_path, inbox):
    (tmp_path / TOLD_NAME).write_bytes((Path(__file__).parents[2] / "stored/notified-1.json").read_bytes())
    with closing(Watchdog(stream := AuditStream(), tmp_path, services_of([inbox.url]))):
        stream.take(itertools.chain(*hourly([LOUD, LOUD, QUIET])))
    assert inbox.titles == [ENDED]


def test_a_fault_is_said_once_on_standard_error_and_so_is_its_end(tmp_path, caplog):
    batches = hourly([QUIET] * 3, quorum=4, conditions=in_state("blind", "2", [2]))
    with closing(Watchdog(stream := AuditStream(), tmp_path)):
        stream.take(itertools.chain(*batches[:3]))
        until(lambda: caplog.messages, "the fault")
        stream.take(batches[3])
        until(lambda: caplog.messages[1:], "its end")
    fault, end = caplog.messages
    assert "the quorum is 4" in fault and "lower --quorum" in fault and end == "the fault is over"
