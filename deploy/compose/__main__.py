"""A container's main process: `python -m deploy.compose ROLE`."""

from contextlib import suppress
from typing import get_args

import click

from deploy.cli import run_command
from nodes.transport.keys import KeyRole


@click.command()
@click.argument("role", type=click.Choice(["provisioner", *get_args(KeyRole)]))
def main(role: str) -> None:
    # Each role imports only its own code: a hundred sensors may share two cores.
    if role == "observer":
        from deploy.compose.verdict import observe

        observe()
    # Only the observer's exit says how the run went. To the others, a stop at any moment is no failure.
    with suppress(KeyboardInterrupt):
        if role == "provisioner":
            from deploy.compose.provisioner import provision

            provision()
        else:
            from deploy.compose.agent import serve

            serve()


run_command(main)
