"""A part's sign of life, for a launcher that restarts frozen parts. Without such a launcher it is idle."""

import math
import os
import struct
import time
from contextlib import suppress

# It is a process id. A write this small is never mixed with another process's.
BEAT = struct.Struct("=i")
EVERY_S = 2.0


class Pulse:
    def __init__(self) -> None:
        # A pipe that never blocks, which all the parts of a run share.
        self.pipe: int | None = None
        self._due_at = -math.inf

    def beat(self) -> float:
        """Call this from the main loop. It returns the seconds within which to call it again."""
        if self.pipe is None:
            return math.inf
        if (now := time.monotonic()) >= self._due_at:
            self._due_at = now + EVERY_S
            with suppress(OSError):
                os.write(self.pipe, BEAT.pack(os.getpid()))
        return self._due_at - now


PULSE = Pulse()
