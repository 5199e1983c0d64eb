"""From a user's options to a plan, and from a plan to a run."""
