"""A Ctrl-C that lands inside the meter's callback, on the emulated Pico."""

from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from plcmeter_tools.runtime import FIRMWARE
from support.emulated import emulated

# No meter, only a port in which it lands.
START = """
from plcmeter.board.runner import Runner
class Fake:
    TIMER, PERIOD, interrupt, calls, now = -1, 5, False, 0, 0
    def poll(self, now=None):
        self.calls += 1
        if self.interrupt:
            self.interrupt = False
            raise KeyboardInterrupt
line = Fake()
line.env = line
runner = Runner(line, line, None, [line])
runner.start()
def user():
    line.interrupt = True
    while True:
        pass
"""


@emulated
def test_it_reaches_the_users_code_and_the_meter_goes_on():
    names = "__init__.py", "trace.py", "board/__init__.py", "board/runner.py", "board/scheduler.py"
    files = {f"lib/plcmeter/{name}": (FIRMWARE / name).read_bytes() for name in names}
    pico = Pico(local_image(), files)
    pico.boot()
    pico.execute(START)
    pico.type(b"user()\r")
    traceback = pico.expect(b"KeyboardInterrupt", 0.1)
    assert "in user" in traceback and "_tick" not in traceback
    check = (
        "n = line.calls; time.sleep_ms(20); print(line.calls > n, runner.errors, os.dupterm(None))"
    )
    assert pico.execute("import os, time; " + check) == "True 0 None\n"
