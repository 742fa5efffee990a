"""Start the `spconfound` command.

Importing any part of the library imports all of it, which takes a second or more. This module
lies outside the package, so that it can answer Ctrl-C during that time.
"""

import os
import signal


def _stop(number: int, frame: object) -> None:
    # An exception would not do: compiled modules turn it into an ImportError, or swallow it.
    os.write(2, b"spconfound: interrupted.\n")
    os._exit(130)


def main() -> int:
    """Import the command, run it, and return its exit status."""
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:  # a job in the background ignores Ctrl-C
        signal.signal(signal.SIGINT, _stop)
    from spconfound_lit import cli

    signal.signal(signal.SIGINT, usual)
    return cli.main()
