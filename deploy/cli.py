"""The `hushnet` command: finds the subcommand, and turns every failure into one line and an exit code."""

import importlib
import logging
import os
import signal
import sys
import traceback
from typing import NoReturn

import click

from nodes.errors import InputError, RunError
from nodes.text import printable

BAD_INPUT, FAILED = 2, 5
# Each command's module. They load on demand, so that a sensor imports little.
_COMMANDS = {
    "run": "run",
    "simulate": "run",
    "inspect": "inspect",
    "tune": "tune",
    "init": "run",
    "audit": "audit",
    "report": "report",
    "sweep": "sweep",
    "bus": "bus",
    "node": "node",
    "observer": "observer",
    "keys": "keys",
    "notify": "notify",
    "paper": "paper",
    "epsilon": "epsilon",
    "bench": "bench",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(f"deploy.commands.{_COMMANDS[cmd_name]}"), cmd_name
        )
        return command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="hushnet")
def hushnet() -> None:
    """Sensors agree on which of them is near an object, at a bounded false discovery rate, while almost
    all stay silent.

    \b
    Example:
      hushnet run
      hushnet run --pvalues tests.csv --gamma 0.05

    \b
    Exit codes: 0 match, 1 violation, 2 bad input, 3 degraded, 4 inconclusive, 5 any other failure.
    """


def main() -> NoReturn:
    run_command(hushnet)


def run_command(command: click.Command) -> NoReturn:
    logging.basicConfig(format="hushnet: %(message)s")
    # SIGTERM unwinds as Ctrl-C does. A shell starts background jobs with SIGINT ignored.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(command.main(standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        sys.exit(BAD_INPUT)
    except click.ClickException as error:
        _fail(" ".join(error.format_message().split()), BAD_INPUT)
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except RunError as error:
        _fail(str(error), FAILED)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", FAILED)
    except SystemExit as error:
        # click exits 1 on a closed pipe, and 1 means a violation.
        if isinstance(error.__context__, BrokenPipeError):
            os._exit(FAILED)
        raise
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), FAILED)
    except MemoryError:
        _fail("out of memory", FAILED)
    except Exception:
        traceback.print_exc()
        _fail("this is a bug in hushnet", FAILED)


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"hushnet: {printable(message)}", err=True)
    sys.exit(code)
