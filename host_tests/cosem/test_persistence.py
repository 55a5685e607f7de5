import hashlib
import random

import pytest

from cosem import rig as r
from cosem.rig import IMAGE, Rig, refusal
from plcmeter.environment import MemoryStore
from plcmeter.store import FileStore

CHANGES = [
    ("write", r.MESSAGE, 2, b"hello"),
    ("write", r.CLOCK, 2, "2027-03-04 12:00"),
    ("write", r.CLOCK, 3, -120),
    ("write", r.HDLC, 5, 64),
    ("write", r.PROFILE, 4, 60),
    ("write", r.TARIFF, 2, 3),
    ("write", r.CALENDAR, 10, "2030-01-01 00:00"),
    ("invoke", r.ENERGY, 1),
    ("invoke", r.DEMAND, 1),
    ("invoke", r.SWITCH, 1),
    ("invoke", r.SWITCH_SCRIPTS, 1, 1),
    ("invoke", r.SPECIAL_DAYS, 1, (1, "*-01-01", 2)),
    ("invoke", r.CALENDAR, 1),
    ("invoke", IMAGE, 1, (b"v2", 1000)),
]


class Counting(MemoryStore):
    updates = 0
    full = False

    def update(self, values):
        if self.full:
            raise OSError(28, "full")
        self.updates += 1
        super().update(values)


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_survives_a_restart(tmp_path, change):
    meter = Rig(store=FileStore(tmp_path))
    meter.wait(30000)
    before = meter.everything()
    getattr(meter, change[0])(*change[1:])
    restarted = Rig(store=FileStore(tmp_path))
    assert restarted.everything() == meter.everything() != before
    assert restarted.config["hdlc"] == meter.config["hdlc"]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_one_write_and_is_refused_whole_without_it(change):
    store = Counting()
    meter = Rig(store=store)
    meter.model.on_event = lambda *_: pytest.fail("an event that did not happen was reported")
    meter.wait(30000)
    before, store.full = meter.everything(), True
    assert refusal(getattr(meter, change[0]), *change[1:]) == 1
    assert meter.everything() == before
    meter.model.on_event, store.full = None, False
    getattr(meter, change[0])(*change[1:])
    assert store.updates == 1


def test_only_what_happens_once_is_written_as_time_passes():
    store = Counting()
    meter = Rig(
        {"obis": r.PUSH_SCHEDULE, "execution_time": [["*:00", "*-*-*"]]},
        {"obis": r.SPECIAL_DAYS, "entries": [[1, "*-*-03", 2]]},
        {"obis": r.SWITCH_SCHEDULE, "execution_time": [["00:30", "2026-01-11"]]},
        store=store,
    )
    meter.wait(10 * r.DAY, r.HOUR)
    meter.everything()
    assert store.updates == 0
    meter.wait(r.DAY, r.HOUR)
    assert store.updates == 1
    assert Rig(store=store).get(r.SWITCH) is False


def test_hdlc_setup_is_live():
    meter = Rig(hdlc={"address": 20})
    assert meter.get(r.HDLC, 9) == 20
    meter.write(r.HDLC, 3, 2)
    assert meter.config["hdlc"]["window_transmit"] == 2
    assert refusal(meter.write, r.HDLC, 3, 8) == 250


def test_an_image_arrives_in_any_order_across_a_restart(tmp_path):
    image = random.Random(1).randbytes(2500)
    numbers = list(range(20))
    random.Random(2).shuffle(numbers)
    meter = Rig(store=FileStore(tmp_path))
    assert refusal(meter.invoke, IMAGE, 2, (0, image[:128])) == 250
    meter.invoke(IMAGE, 1, (b"v2", 2500))
    for number in numbers[1:]:
        meter.invoke(IMAGE, 2, (number, image[number * 128 :][:128]))
    meter = Rig(store=FileStore(tmp_path))
    meter.invoke(IMAGE, 1, (b"v2", 2500))
    missing = numbers[0]
    assert meter.get(IMAGE, 4) == missing == meter.get(IMAGE, 3).index("0")
    assert refusal(meter.invoke, IMAGE, 4) == 250 and meter.get(IMAGE, 6) == 4
    for bad in (20, b"x"), (missing, b"x"), (2**32 - 1, b""):
        assert refusal(meter.invoke, IMAGE, 2, bad) == 250
    meter.invoke(IMAGE, 2, (missing, image[missing * 128 :][:128]))
    meter.invoke(IMAGE, 3)
    assert meter.get(IMAGE, 7) == [(2500, b"v2", hashlib.sha256(image).digest())]
    meter.invoke(IMAGE, 4)
    assert [meter.get(IMAGE, n) for n in (3, 4, 6)] == ["1" * 20, 20, 6]
    assert meter.events() == [255, 51, 17, 18]
    assert (tmp_path / "state").stat().st_size < 1000


@pytest.mark.parametrize("image, result", [(b"good", None), (b"evil", 250)])
def test_only_the_configured_image_verifies(image, result):
    meter = Rig({"obis": IMAGE, "sha256": hashlib.sha256(b"good").hexdigest(), "max_size": 4})
    assert refusal(meter.invoke, IMAGE, 1, (b"v", 5)) == 250
    meter.invoke(IMAGE, 1, (b"v", 4))
    meter.invoke(IMAGE, 2, (0, image))
    assert refusal(meter.invoke, IMAGE, 3) == result
    meter.write(IMAGE, 5, False)
    assert refusal(meter.invoke, IMAGE, 4) == 2
