"""The shape of the sensor, the bus and the observer: no socket, no clock, and one way to take output."""

from typing import Generic, TypeVar

Output = TypeVar("Output")


class Machine(Generic[Output]):
    """A driver feeds it input, calls `poll`, acts on each output in order, and calls again by `wake_at`."""

    __slots__ = ("_outputs", "wake_at")

    def __init__(self) -> None:
        self._outputs: list[Output] = []
        self.wake_at = 0.0

    def poll(self, now: float) -> list[Output]:
        """Do what is due, and hand over all that has been produced since the last call."""
        self.wake_at = self._advance(now)
        outputs = self._outputs.copy()
        self._outputs.clear()
        return outputs

    def _advance(self, now: float) -> float:
        """Returns when something next falls due, or infinity."""
        raise NotImplementedError
