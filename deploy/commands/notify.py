"""`hushnet notify`."""

import click

from coordinator.monitor.messages import TEST_MESSAGE
from coordinator.monitor.services import services_of, urls_of
from nodes.errors import RunError
from nodes.text import counted


@click.command()
@click.argument("urls", nargs=-1, required=True, metavar="URL...")
def notify(urls: tuple[str, ...]) -> None:
    """Send a test message to each URL, or to each in a file, as --notify would send an alarm.

    \b
    Example:
      hushnet notify ntfy://hub.local/alarms
      hushnet notify notify-urls.txt
    """
    failures = 0
    for service in services_of(urls_of(urls)):
        failure = service.send(TEST_MESSAGE)
        click.echo(f"{service.name}: {failure.why if failure else 'sent'}")
        failures += bool(failure)
    if failures:
        raise RunError(f"the test message did not reach {counted(failures, 'service')}")
