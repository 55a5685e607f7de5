import os

import pytest

from plcmeter.store import FileStore, StoreError
from support.real_micropython import run_micropython

VALUES = {"security": {"counter": 2**32 - 1, "key": "00ff"}, "a\t\nü": [None, True, "\n\t"]}


def test_values_come_back_and_are_copies(tmp_path):
    store = FileStore(tmp_path / "new" / "folder")
    store.update(VALUES)
    store.update({"line": 1})
    store.get("security")["counter"] = 0
    for opened in store, FileStore(tmp_path / "new" / "folder"):
        assert {key: opened.get(key) for key in VALUES} == VALUES
        assert (opened.get("line"), opened.get("other", 7)) == (1, 7)


def test_the_format_of_version_1(tmp_path):
    (tmp_path / "state").write_bytes(b'plcmeter-store 1\n"line"\t[1, 2]\ncrc32 282bf6c6\n')
    assert FileStore(tmp_path).get("line") == [1, 2]


def test_any_damage_is_reported_and_kept(tmp_path):
    FileStore(tmp_path).update(VALUES)
    path = tmp_path / "state"
    good = path.read_bytes()
    damaged = [good[:size] for size in range(len(good))] + [good + b"\0"]
    damaged += [good[:i] + bytes([good[i] ^ 0x20]) + good[i + 1 :] for i in range(len(good))]
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(StoreError, match="state is damaged; it is kept"):
            FileStore(tmp_path)
        assert path.read_bytes() == content


def test_a_newer_store_and_a_bad_directory(tmp_path):
    (tmp_path / "state").write_bytes(b"plcmeter-store 2\nanything")
    with pytest.raises(StoreError, match="needs a newer plcmeter"):
        FileStore(tmp_path)
    with pytest.raises(StoreError, match="cannot keep the meter's state here"):
        FileStore(tmp_path / "state")


@pytest.mark.parametrize("call, nth", [("fsync", 1), ("replace", 1), ("fsync", 2)])
def test_a_failed_update_changes_nothing(tmp_path, monkeypatch, call, nth):
    store = FileStore(tmp_path)
    store.update({"a": 1})
    real, calls = getattr(os, call), []

    def failing(*args):
        calls.append(args)
        if len(calls) == nth:
            raise OSError(5, "input/output error")
        real(*args)

    monkeypatch.setattr(os, call, failing)
    with pytest.raises(OSError):
        store.update({"a": 2, "b": 2})
    for opened in store, FileStore(tmp_path):
        assert (opened.get("a"), opened.get("b")) == (1, None)


def test_nothing_new_writes_nothing_and_bulk_keys_stay_apart(tmp_path):
    store = FileStore(tmp_path)
    store.update({"a": 1})
    inode = (tmp_path / "state").stat().st_ino
    store.update({"a": 1})
    assert (tmp_path / "state").stat().st_ino == inode
    store.update({"bulk-1": "x" * 5000})
    assert (tmp_path / "state").stat().st_ino == inode
    assert FileStore(tmp_path).get("bulk-1") == "x" * 5000


FLASH = """
import os
from plcmeter.store import FileStore

class Flash:
    '''Takes `left` more writes. The next is torn in half, and later ones are lost.'''
    def __init__(self, data):
        self.data, self.left = bytearray(data), 1 << 20
    def readblocks(self, block, buffer, offset=0):
        start = block * 512 + offset
        buffer[:] = self.data[start : start + len(buffer)]
    def writeblocks(self, block, buffer, offset=0):
        self.left -= 1
        if self.left < -1:
            return -5
        size = len(buffer) // (2 if self.left < 0 else 1)
        start = block * 512 + offset
        self.data[start : start + size] = buffer[:size]
        return -5 if self.left < 0 else 0
    def ioctl(self, operation, block):
        if operation == 6:
            return self.writeblocks(block, b"\\xff" * 512)
        return {4: 24, 5: 512}.get(operation, 0)

def boot(data):
    flash = Flash(data)
    try:
        os.umount("/flash")
    except OSError:
        pass
    os.mount(os.VfsLfs2(flash), "/flash")
    return flash, FileStore("/flash/meter")

blank = Flash(b"\\xff" * 24 * 512)
os.VfsLfs2.mkfs(blank)
flash, store = boot(blank.data)
"""


def test_littlefs_with_the_power_cut_at_every_write():
    source = f"""{FLASH}
cuts = 0
for n in range(1, 13):
    image, done, left = bytes(flash.data), False, 0
    while not done:
        flash, store = boot(image)
        flash.left = left
        try:
            store.update({{"a": n, "b": "x" * 90 * n}})
            done = True
        except OSError:
            cuts += 1
        flash, store = boot(flash.data)
        a = store.get("a", 0)
        assert a in ((n,) if done else (n - 1, n)) and store.get("b", "") == "x" * 90 * a
        left += 1
print(cuts)
"""
    assert int(run_micropython(source)) > 100


def test_littlefs_that_fills_up():
    source = f"""{FLASH}
size = 0
try:
    while True:
        store.update({{"a": "x" * (size + 100)}})
        size += 100
except OSError:
    print(size, len(store.get("a")), len(boot(flash.data)[1].get("a")))
flash, store = boot(flash.data)
store.update({{"a": "fits"}})
"""
    size, kept, found = map(int, run_micropython(source).split())
    assert size == kept == found > 2000
