"""The observer's container: an agent that ends by printing the audit and exiting with the verdict's code."""

import os
import signal
import subprocess
from contextlib import closing, suppress
from pathlib import Path
from typing import NoReturn

from coordinator.audit import EXIT_CODES, conclude
from coordinator.audit.tables import SUMMARY_NAME, read_summary
from coordinator.record import RECORD_NAME
from deploy.compose import paths
from deploy.compose.agent import Agent, ignore_stop_signals
from deploy.compose.messages import PATIENCE_S, Finish
from deploy.display.summary import show
from deploy.launch.folders import claim_folder
from nodes.errors import InputError, RunError


def observe() -> NoReturn:
    with closing(Results()) as results:
        agent = Agent(PATIENCE_S, on_start=results.enter_new_folder)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, agent.ask_before_stopping)
        try:
            finish = agent.serve()
        except RunError as error:
            finish = Finish(str(error))
        ignore_stop_signals()
        agent.end_job(gently=True)
        if results.name and Path(RECORD_NAME).exists():
            summary = read_summary(Path(SUMMARY_NAME)) or conclude(Path())
            show(summary, Path(os.environ.get("RUNS", paths.RUNS), results.name), finish.as_json)
            if not finish.problem:
                raise SystemExit(EXIT_CODES[summary.verdict])
        # The agent stays connected to the last: its going is the others' cue to exit.
        raise (InputError if finish.bad_input else RunError)(finish.problem or "interrupted")


class Results:
    """The run's folder on the host, made and handed over by a container that is not root.

    The folder of runs belongs to the user, or to root if Docker had to make it, so the observer cannot write
    there. It has one privilege instead, a chown, with which it borrows that folder for a moment.
    """

    def __init__(self) -> None:
        self.name = ""
        self._user = _owner(paths.RUNS)
        if self._user[0] == 0 and paths.OWNER.exists():
            self._user = _owner(paths.OWNER)
            # Left to root, a folder that Docker has just made would refuse the user's `hushnet run`.
            with suppress(OSError):
                if not os.access(paths.RUNS, os.W_OK) and not any(paths.RUNS.iterdir()):
                    _chown(self._user, paths.RUNS)

    def enter_new_folder(self) -> None:
        """Make it the working folder, which stays within reach whatever the mode of its parent."""
        self.close()
        lender = None if os.access(paths.RUNS, os.W_OK) else _owner(paths.RUNS)
        if lender:
            _chown((os.getuid(), os.getgid()), paths.RUNS)
        try:
            folder = claim_folder(None, paths.RUNS)
            os.chdir(folder)
            self.name = folder.name
        except InputError as error:
            raise InputError(
                f"{error}; where the observer may not chown, make RUNS writable by all"
            ) from None
        finally:
            if lender:
                _chown(lender, paths.RUNS)

    def close(self) -> None:
        if self.name:
            _chown(self._user, *Path().iterdir(), Path())


def _owner(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_uid, status.st_gid


def _chown(owner: tuple[int, int], *files: Path) -> None:
    """Where this is not allowed, a writable folder still serves, and the files are readable by all."""
    with suppress(OSError):
        subprocess.run([paths.CHOWN, "-fh", "{}:{}".format(*owner), "--", *files], check=False)
