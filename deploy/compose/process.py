"""An agent's handle on its child."""

import os
import subprocess
import sys
from contextlib import suppress

# For the observer to close its record.
_PARTING_S = 5.0


class Process:
    def __init__(self, job: bytes) -> None:
        with open(os.memfd_create("job"), "w+b") as file:  # noqa: PTH123
            file.write(job)
            file.seek(0)
            self._child = subprocess.Popen(
                [sys.executable, "-m", "deploy.compose.worker"], stdin=file, stdout=subprocess.PIPE
            )
        assert self._child.stdout
        self._output, self._partial = self._child.stdout, b""
        self.exit_code: int | None = None

    def fileno(self) -> int:
        """Readable when `read` would not wait."""
        return self._output.fileno()

    def read(self) -> list[bytes]:
        """The new status lines. At their end, `exit_code` is set."""
        data = os.read(self.fileno(), 1 << 16)
        if not data:
            self.exit_code = self._child.wait()
        *lines, self._partial = (self._partial + data).split(b"\n")
        return lines

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def end(self, gently: bool) -> None:
        if gently:
            self._child.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._child.communicate(timeout=_PARTING_S)
        self._child.kill()
        self._child.wait()
        self._output.close()
