"""Runs a command until standard input closes, and starts it again if it dies.

The launcher holds the other end of that pipe, so even `kill -9` of the launcher leaves nothing running.
"""

import select
import subprocess
import sys
import time

_SETTLED_S = 5.0


def keep(command: list[str]) -> int:
    while True:
        # The lock on the data directory is passed on, so it is held for as long as anything may write there.
        started = time.monotonic()
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, close_fds=False)
        while child.poll() is None:
            if select.select([sys.stdin], [], [], 0.1)[0]:
                child.terminate()
                return child.wait()
        if child.returncode > 0 and time.monotonic() - started < _SETTLED_S:
            return child.returncode  # It refused to start, and would again.


if __name__ == "__main__":
    sys.exit(keep(sys.argv[1:]))
