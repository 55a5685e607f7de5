# plcmeter: a soft reset leaves pins as they were, and after mpremote's, main.py does not run.
import os
import sys


def _halt() -> None:
    try:
        names = os.listdir("/lib/boards")
    except OSError:  # frozen into the image
        names = ["pico" if sys.platform == "rp2" else sys.platform]
    for name in names:
        try:
            board = __import__("boards." + name, None, None, ["halt"])
        except ImportError:  # meter.start() says so, once the console is up.
            continue
        if sys.platform == board.PLATFORM:
            board.halt()


_halt()
del _halt
