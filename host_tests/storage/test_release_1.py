"""release_1/state was written by commit 51d64d6, and expected.json is what that commit read back.

Its clock was set both ways, across the ends of periods and into summer time. Users have such
folders, so neither may ever be made again.
"""

import json
import shutil
from pathlib import Path

import pytest

from legacy import dase_peer
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.store import FileStore
from plcmeter_tools.concentrator import ConversationError
from storage import conversation as talk
from storage.conversation import H
from support import plus_bench
from support.real_micropython import run_micropython

FOLDER = Path(__file__).parent / "release_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(FOLDER / "state", tmp_path / "state")


def boot(state):
    return Meter(EXPECTED["settings"], Environment(store=FileStore(state)))


def test_it_shows_what_the_release_showed(state):
    meter = boot(state)
    found = talk.view(meter)
    assert {name: found[name] for name in EXPECTED["view"]} == EXPECTED["view"]
    assert talk.associated(meter) == EXPECTED["associated"] == [1, 32]
    assert meter.line.status()["address"] == EXPECTED["address"] == 1


def test_it_shows_the_same_on_micropython(state):
    run_micropython(f"""
import json
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.store import FileStore
from storage.conversation import view
expected = json.load(open({str(FOLDER / "expected.json")!r}))
found = view(Meter(expected["settings"], Environment(store=FileStore({str(state)!r}))))
for name, value in expected["view"].items():
    assert found[name] == value, name
""")


@pytest.mark.parametrize("code", ["1-0:99.1.0.255", "1-0:99.3.0.255", "1-0:99.4.0.255"])
def test_its_rows_stay_when_it_is_stored_again(state, code):
    meter = boot(state)
    rows = meter.model.get(code)
    meter.poll(2 * 86400)
    meter.model.set("0-0:1.0.0.255", meter.model.get("0-0:1.0.0.255"))
    later = meter.model.get(code)
    assert later[: len(rows)] == rows != later
    assert boot(state).model.get(code) == later


def test_the_manager_goes_on_and_no_counter_comes_twice(state):
    client = talk.Initiator(boot(state))
    client.key = talk.SECOND
    client.accepted = [(H(key), H(apdu)) for key, apdu in EXPECTED["accepted"]]
    client.replay()
    client.read_counter()
    assert client.ask(talk.GET_TIME)
    highest = dict(EXPECTED["sent"])[talk.SECOND.hex()]
    assert min(int.from_bytes(counter, "big") for _, counter in client.sent) > highest


def test_the_dase_keeps_its_counters(state):
    bench = talk.Initiator(boot(state)).bench
    del bench.line.mac.reply
    header, key = bytes([0x90, 1, dase_peer.CLIENT]), dase_peer.GLOBAL_KEY
    assert bench.send(header + H(EXPECTED["dase"]["accepted"]), 1) == []
    fresh = dase_peer.element(0x21, dase_peer.seal(key, b"\0" + dase_peer.initiate(), 99))
    (reply,) = bench.send(header + dase_peer.audt(fresh), 1)
    assert dase_peer.unseal(H(reply.sdu[6:]), key)[0] > EXPECTED["dase"]["sent"]


def test_the_vde_keeps_its_message_data_set_and_keys(state):
    meter = boot(state)
    client = plus_bench.initiated(meter)
    assert client.read(plus_bench.BOX)[0][0] == b"kept"
    assert client.get_data_set_attribute(plus_bench.DATA_SET)["content"] == "mine"
    assert client.upload(plus_bench.DATA_SET).hex() == EXPECTED["data_set"]["image"]
    with pytest.raises(ConversationError, match="deciphering-error"):
        plus_bench.initiated(meter, plus_bench.READER)
    plus_bench.initiated(meter, plus_bench.READER, key=H("D1D2D3D4D5D6D7D8"))


def test_its_daily_rows_move_to_local_midnight_from_now_on(state):
    meter = boot(state)
    meter.poll(86400)
    times = [row[0][5:16] for row in meter.model.get("1-0:99.3.0.255")]
    assert times == ["03-28 00:00", "03-29 00:00", "03-30 01:00", "03-31 00:00"]
