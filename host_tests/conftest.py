from hypothesis import settings

from plcmeter_tools import runtime
from support import real_micropython

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

if not real_micropython.INSTALLED:  # A test is skipped where a command or a benchmark starts it.
    runtime.micropython_command = real_micropython.need_micropython
