"""From users' formats and flags to the live sensors of `nodes.live`."""
