"""The command `jobs` in the provisioner's container: which container runs which part."""

import socket

import msgspec

from deploy.compose import paths
from nodes.text import printable


class Row(msgspec.Struct, frozen=True):
    job: str
    # The container's host name, which is its ID.
    host: str
    # None for a container that is down, as another may have its address by now.
    address: str | None


def _container_name(row: Row) -> str:
    """Docker's name server answers with the container's name, a dot and the network's."""
    if row.address is None:
        return "(down)"
    try:
        return socket.gethostbyaddr(row.address)[0].rpartition(".")[0]
    except OSError:
        return "(unknown)"


def print_jobs() -> None:
    rows = msgspec.json.decode(paths.JOBS.read_bytes(), type=list[Row]) if paths.JOBS.exists() else []
    lines = [("ID", "CONTAINER", "JOB"), *((row.host, _container_name(row), row.job) for row in rows)]
    width = max(len(name) for _, name, _ in lines)
    for host, name, job in lines:
        print(printable(f"{host:12}  {name:{width}}  {job}"))


if __name__ == "__main__":
    print_jobs()
