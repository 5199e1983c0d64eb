"""All that runs on a sensor."""

import nodes.moved  # noqa: F401
