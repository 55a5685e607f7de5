from cosem.life import live
from cosem.rig import Rig
from support.real_micropython import run_micropython

BUILD = """
import gc, micropython, sys
from cosem.life import live
from cosem.rig import *
meter = Rig()
"""


def test_micropython_lives_the_same_life():
    assert run_micropython(f"{BUILD}\nprint(live(meter))").strip() == live(Rig())


def test_polling_allocates_nothing_until_something_is_due():
    source = f"""{BUILD}
meter.write(SWITCH_SCHEDULE, 4, [("03:00", "*-*-*")])
def idle(env, model):
    micropython.heap_lock()
    try:
        for now in range(1, 86400):
            env.now = now
            model.poll()
    except MemoryError:
        pass
    micropython.heap_unlock()
    return now
print(idle(meter.env, meter.model))
"""
    assert int(run_micropython(source)) == 3 * 3600
