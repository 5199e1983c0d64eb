"""From a user's options to a plan, and from a plan to a run."""


def __getattr__(name: str) -> object:
    """Earlier releases offered `run_processes` here. Every sensor imports this package, so it loads late."""
    if name != "run_processes":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from deploy.launch.local import run_processes

    return run_processes
