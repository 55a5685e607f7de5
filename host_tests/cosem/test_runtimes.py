import pytest

from cosem.life import live
from cosem.rig import Rig
from support.real_micropython import run_micropython

BUILD = """
import gc, micropython, sys
from cosem.life import live
from cosem.rig import *
from plcmeter.cosem.paging import page_out
meter = Rig()
"""


@pytest.mark.parametrize("paging", ["", "page_out(meter.model)"])
def test_micropython_lives_the_same_life(paging):
    assert run_micropython(f"{BUILD}{paging}\nprint(live(meter))").strip() == live(Rig())


@pytest.mark.parametrize("paging", ["", "page_out(meter.model)"])
def test_polling_allocates_nothing_until_something_is_due(paging):
    source = f"""{BUILD}{paging}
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


def test_paged_code_leaves_the_heap_again():
    source = f"""{BUILD}
def used():
    meter.model.poll()
    gc.collect()
    return gc.mem_alloc()
before = used()
page_out(meter.model)
paged = used()
for _ in range(5):
    meter.write(CLOCK, 3, 0)
    meter.by_entry(PROFILE, 1, 2, 1, 0)
    again = used()
print(before, paged, again)
"""
    before, paged, again = map(int, run_micropython(source).split())
    assert paged < before - 15000
    assert again < before - 10000
