"""Putting a live sensor together: its state, its source and the feed that fills it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from nodes.errors import InputError, OptionError
from nodes.live.endpoints import Endpoint, make_feed
from nodes.live.parser import ReadingParser
from nodes.live.source import LiveSource
from nodes.live.state import Saver, SensorState, load_state, locked, unusable
from nodes.live.statistic import Statistic
from nodes.scoring.memory import Memory
from nodes.storage import set_aside
from nodes.text import counted, printable

_log = logging.getLogger("hushnet")


@contextmanager
def open_live(
    endpoint: Endpoint,
    statistic: Statistic,
    parser: Callable[[str], ReadingParser],
    state: Path | None = None,
    queue: bool = False,
) -> Iterator[tuple[LiveSource, Memory]]:
    """A source that is being fed, and the evidence to go on from. Both are saved in `state` meanwhile."""
    feed = make_feed(endpoint)
    with ExitStack() as stack:
        saved = None
        if state:
            stack.enter_context(locked(state, OptionError("{state} {}", state)))
            if endpoint.options.recalibrate and state.is_file():
                set_aside(state)
            saved = restore(state, endpoint.sensor, statistic, is_owner=True)
            if saved.learnt.extremes:
                _log.warning("going on from what it has learnt, in %s", printable(str(state)))
            elif saved.learnt.calibration:
                readings = counted(len(saved.learnt.calibration), "calibration reading")
                _log.warning("going on from %s, with %s", printable(str(state)), readings)
        source = LiveSource(statistic, parser, endpoint.options, queue)
        memory = saved.memory() if saved else Memory()
        if state and saved:
            source.follower.resume(saved.learnt.episodes)
            saver = Saver(state, saved, source.learnt, memory)
            stack.callback(saver.close)
            source.on_calibrated = source.follower.on_news = saver.save_soon
        stack.callback(source.tally.poll, final=True)
        stack.callback(source.finish)
        stack.callback(feed.close)
        feed.start(source)
        yield source, memory


def restore(state: Path, name: str, statistic: Statistic, is_owner: bool = False) -> SensorState:
    """Give `statistic` what the file holds, if there is one. Raises InputError if it does not fit."""
    saved = load_state(state, name, is_owner)
    try:
        statistic.resume(saved.learnt)
    except InputError as error:
        raise unusable(state, error) from None
    return saved
