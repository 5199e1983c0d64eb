"""`hushnet keys`."""

from pathlib import Path

import click

from deploy.launch.keyring import update_folder
from nodes.errors import OptionError
from nodes.text import counted, printable


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option(
    "--sensors", type=click.IntRange(1, 100_000), metavar="N", help="Make keys for sensors named 1 to N."
)
@click.option(
    "--revoke", multiple=True, metavar="NAME", help="Take a sensor off the allow-lists. Repeatable."
)
def keys(folder: Path, names: tuple[str, ...], sensors: int | None, revoke: tuple[str, ...]) -> None:
    """Make a key file for the bus, the observer and each sensor.

    Give each part its own file and no other. Run it again to add or revoke sensors; existing keys
    are kept. A running bus or observer reads its allow-list again on SIGHUP.

    \b
    Example:
      hushnet keys keys kitchen hall garage
      hushnet keys keys --revoke garage
    """
    admit = [*(str(number) for number in range(1, (sensors or 0) + 1)), *names]
    if not admit and not revoke:
        raise OptionError("name the sensors, or give {sensors} N")
    ring, made = update_folder(folder, admit, revoke)
    click.echo(
        f"Made {counted(len(made), 'sensor key')}; the allow-list has {len(ring.bus.sensors):,}. "
        f"{printable(str(folder))} holds bus.json, observer.json and sensors/NAME.json."
    )
