"""The observer's container: an agent that ends by printing the audit and exiting with the verdict's code."""

import os
import signal
from contextlib import closing
from pathlib import Path
from typing import NoReturn

from coordinator.audit import EXIT_CODES, conclude
from coordinator.audit.tables import SUMMARY_NAME, read_summary
from coordinator.record import RECORD_NAME
from deploy.compose import paths
from deploy.compose.agent import Agent, ignore_stop_signals
from deploy.compose.messages import PATIENCE_S, STARTING_S, Finish
from deploy.compose.results import Results
from deploy.display.progress import remark
from deploy.display.summary import show
from nodes.errors import InputError, RunError
from nodes.segments import size_of

# A restarted observer that cannot reach the provisioner in this time takes its run to be over.
_REACH_AGAIN_S = 20.0


def observe() -> NoReturn:
    with closing(Results()) as results:
        agent = Agent(PATIENCE_S, _REACH_AGAIN_S if results.run else STARTING_S, on_start=results.enter)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, agent.ask_before_stopping)
        try:
            finish = agent.serve()
        except RunError as error:
            finish = Finish(str(error))
            if results.run and not agent.run:
                remark("the run ended while this container was down")
                finish = Finish()
        ignore_stop_signals()
        agent.end_job(gently=True)
        if results.run and agent.run in (0, results.run) and size_of([Path(RECORD_NAME)]):
            summary = read_summary(Path(SUMMARY_NAME)) or conclude(Path())
            show(summary, Path(os.environ.get("RUNS", paths.RUNS), results.name), finish.as_json)
            if not finish.problem:
                raise SystemExit(EXIT_CODES[summary.verdict])
        # The agent stays connected to the last: its going is the others' cue to exit.
        raise (InputError if finish.bad_input else RunError)(finish.problem or "interrupted")
