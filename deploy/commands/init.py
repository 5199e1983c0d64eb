"""`hushnet init`."""

from importlib import resources
from pathlib import Path

import click

from nodes.errors import InputError
from nodes.text import printable


@click.command()
@click.argument("path", metavar="[FILE]", default="scenario.toml", type=click.Path(path_type=Path))
def init(path: Path) -> None:
    """Write a commented scenario to start from, by default scenario.toml.

    \b
    Example:
      hushnet init office.toml
      hushnet run office.toml
    """
    template = (resources.files("deploy") / "examples" / "scenario.toml").read_bytes()
    try:
        with path.open("xb") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(f"{path} exists, and hushnet never overwrites; name a new file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    click.echo(f"Wrote {printable(str(path))}. Edit it, then give it to `hushnet run`.")
