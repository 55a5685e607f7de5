"""Whole conversations with the power cut, or the disk full, at every operation of the store.

By default a file's many small writes and the cuts during recovery are sampled. With
PLCMETER_THOROUGH=1 all are taken.
"""

import os

import pytest

from plcmeter import store
from plcmeter.cosem.model import Model
from plcmeter.dlms.keys import Keys
from storage.disks import Posix
from storage.trials import Trial
from support.real_micropython import run_micropython

THOROUGH = bool(os.environ.get("PLCMETER_THOROUGH"))
WRITES, RECOVERIES = (1, 1) if THOROUGH else (40, 40)
PRELUDE = f"""
from plcmeter.store import FileStore
from storage.conversation import *
from storage.disks import Littlefs, Posix
from storage.trials import Trial
Posix.stride = {WRITES}
"""


def on_micropython(source):
    return run_micropython(
        PRELUDE + source, heap="128M" if THOROUGH else "16M", timeout=3000
    ).split()


@pytest.fixture
def posix(monkeypatch):
    monkeypatch.setattr(Posix, "stride", WRITES)
    yield Posix
    Posix.unplug()


def test_power_cuts_on_cpython(posix):
    trial = Trial(posix, RECOVERIES).cut_the_power()
    assert trial.cuts > 1000 and trial.second_cuts > 100


def test_a_full_disk_on_cpython(posix):
    assert Trial(posix).fill_the_disk().failures > 200


@pytest.mark.parametrize("disk", ["Littlefs", "Posix"] if THOROUGH else ["Littlefs"])
def test_power_cuts_on_micropython(disk):
    source = f"trial = Trial({disk}, {RECOVERIES}).cut_the_power()\n"
    cuts, second_cuts = map(int, on_micropython(source + "print(trial.cuts, trial.second_cuts)"))
    assert cuts > 900 and second_cuts > 30


@pytest.mark.parametrize("disk", ["Littlefs", "Posix"] if THOROUGH else ["Littlefs"])
def test_a_full_disk_on_micropython(disk):
    assert int(on_micropython(f"print(Trial({disk}).fill_the_disk().failures)")[0]) > 20


def test_micropython_syncs_the_directory_on_posix():
    source = """
disk = Posix()
FileStore("/disk/a/b").update({"a": 1})
print(disk.cuts() == {disk.image()})
"""
    assert on_micropython(source) == ["True"]


def test_what_a_cut_leaves_behind_does_not_block_a_nearly_full_disk():
    source = """
disk, images = Littlefs(), []
store = FileStore("/disk/state")
store.update({"a": "0" * 6000})
disk.limit(2)
disk.watch = images.append
store.update({"a": "1" * 6000})
for image in images:
    Littlefs(image)
    FileStore("/disk/state").update({"a": "2" * 6000})
print(len(images))
"""
    assert int(on_micropython(source)[0]) > 20


def test_an_image_that_does_not_fit_leaves_room_for_the_counters():
    source = """
Littlefs()
client = Client(boot(FileStore("/disk/state")))
assert client.open() and client.invoke(IMAGE, 1, "0202 09027631 0600020000")
number = 7
while client.block(number, bytes(0x20000)):
    number += 8
print(number // 8, all(client.set(MESSAGE, 2, "0901%02X" % n) for n in range(10)))
assert client.invoke(IMAGE, 1, "0202 09027632 0600000080") and client.block(0)
assert client.invoke(IMAGE, 4)
"""
    pages, working = on_micropython(source)
    assert int(pages) > 2 and working == "True"


def _write_in_place(self, name, texts, old=None, real=store.FileStore._write):
    store.open(self._directory + "/" + name, "wb")
    real(self, name, texts, old)


def _store_key_by_key(self, values, real=store.FileStore.update):
    for key in values:
        real(self, {key: values[key]})


def _never_store(self, durable, real=Model._keep):
    real(self, False)


def _forget(name):
    def start(self, settings, store, real=Keys.__init__):
        real(self, settings, store)
        setattr(self, name, type(getattr(self, name))())

    return Keys, "__init__", start


@pytest.mark.parametrize(
    ("flaw", "complaint"),
    [
        ((store.FileStore, "_write", _write_in_place), "is damaged"),
        ((store.FileStore, "update", _store_key_by_key), "a SET|attribute 0"),
        ((store, "_sync", lambda _: None), "answered before it was stored"),
        ((Model, "_keep", _never_store), "a SET"),
        (_forget("sent"), "sent twice"),
        (_forget("_received"), "old frame was accepted"),
    ],
)
def test_the_trial_finds_a_planted_flaw(posix, monkeypatch, flaw, complaint):
    monkeypatch.setattr(*flaw)
    with pytest.raises((AssertionError, store.StoreError), match=complaint):
        Trial(posix, 1000).cut_the_power()
