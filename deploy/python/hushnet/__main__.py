"""The entry point of the `hushnet` command and of `python -m hushnet`."""

from deploy.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
