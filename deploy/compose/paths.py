"""Where things are in a container. The Dockerfile, docker-compose.yml and stack.yml agree with this."""

from pathlib import Path

from nodes.transport.addresses import DEFAULT_PORT, Address, addresses_of

PROVISIONER = Address("provisioner", DEFAULT_PORT + 3)
ADDRESSES = addresses_of("bus", "observer")

# This container's key to the provisioning socket.
KEY = Path("/keys/key.json")
# In the provisioner: a folder for each role, which is that role's /keys.
HANDOUT = Path("/handout")
SCRATCH = Path("/dev/shm")
# Each main loop touches this file, which is empty while the container has no job.
HEALTH = SCRATCH / "alive"
# In the provisioner: what the command `jobs` lists.
JOBS = SCRATCH / "jobs.json"
# A volume that no other container has, and that outlasts a restart.
OWN = Path("/own")
IDENTITY = OWN / "identity"
# In the observer: the run that it is recording, and the name of that run's folder.
UNFINISHED = OWN / "unfinished.json"
DATA = Path("/data")
RUNS = Path("/runs")
# A file of the user's, mounted only to show who that is.
OWNER = Path("/owner")
CHOWN = Path("/opt/hushnet/libexec/chown")
