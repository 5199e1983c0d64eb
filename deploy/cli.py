"""The `hushnet` command: finds the subcommand, and turns every failure into one line and an exit code."""

import importlib
import logging
import os
import signal
import sys
import traceback
from typing import Any, NoReturn

import click
import cloup
from click.shell_completion import CompletionItem

from nodes.errors import InputError, OwnCodeError, RunError
from nodes.text import printable

BAD_INPUT, FAILED = 2, 5
# By what people come to do. A command's module loads on demand, so that a sensor imports little.
_SECTIONS = {
    "Run a network": {
        "run": "Run a process for each sensor, on a synthetic field, on files or on live readings.",
        "simulate": "Do the same in one process, on a virtual network and clock.",
        "init": "Write a commented scenario to start from.",
        "notify": "Send a test message, to try a URL for --notify.",
    },
    "Prepare your data": {
        "inspect": "Show how a file would be read, and the command to run it with.",
        "tune": "Choose the most sensitive settings that keep within a budget of false alarms.",
    },
    "Look at a saved run": {
        "audit": "Judge it again from its record, and account for its messages.",
        "report": "Write one page that shows what happened.",
    },
    "Deploy on several machines": {
        "bus": "Be the broadcast channel.",
        "node": "Be one sensor.",
        "observer": "Record the network, and judge each epoch.",
        "keys": "Make the keys that keep strangers out.",
    },
    "Study the method": {
        "sweep": "Compare rules over a grid of faults and settings, and plot the results.",
        "paper": "Reproduce the paper's figures.",
        "epsilon": "Say how far distant objects bend a field's null.",
    },
}
# The commands that are not in a module of their own name.
_MODULES = {"simulate": "run", "init": "run"}


class _Commands(cloup.Group):
    """It holds a stand-in for each command, which is all that the help and the shell's completion need."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for title, summaries in _SECTIONS.items():
            self.section(title, *(click.Command(name, short_help=text) for name, text in summaries.items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            return None
        module = importlib.import_module(f"deploy.commands.{_MODULES.get(cmd_name, cmd_name)}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        matches = [each for name, each in self.commands.items() if name.startswith(incomplete)]
        names = [CompletionItem(each.name, help=each.short_help) for each in matches]
        return names + click.Command.shell_complete(self, ctx, incomplete)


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
      hushnet run --readings history.csv
      hushnet run --pvalues tests.csv --gamma 0.05

    \b
    Exit codes: 0 match, 1 violation, 2 bad input, 3 degraded, 4 inconclusive, 5 any other failure.
    Completion in bash: eval "$(_HUSHNET_COMPLETE=bash_source hushnet)". Likewise zsh_source, fish_source.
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
        if isinstance(error, OwnCodeError):
            click.echo(error.trace, err=True, nl=False)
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
