"""Running out of memory or stack, at any point of a request on any link, fails it alone."""

import os
import random

import pytest

from plcmeter.codec import axdr
from plcmeter_tools.bench.unix_board import client as names
from plcmeter_tools.bench.unix_board.board import (
    CIPHERED,
    FREE_FOR_OBJECTS,
    MANAGER,
    Board,
    RefusedError,
)
from plcmeter_tools.bench.unix_board.client import Client, Keyring, entries
from plcmeter_tools.bench.unix_board.links import LINKS, register
from plcmeter_tools.concentrator.acse import tlv

# For a longer search, set these.
TRIALS = int(os.environ.get("STARVATION_TRIALS", "9"))
SEED = int(os.environ.get("STARVATION_SEED", "0"))
# The least and the most of each; Board.starve explains them.
HARDSHIPS = {"budget": (100, 40000), "heap": (300, 12000), "holes": (32, 1200), "stack": (3, 30)}
ROWS = entries(1, 20)
NO_MEMORY_OR_STACK = (2, 250)

WHOLE = """
model, store = board.meter.model, board.meter.env.store
assert not (model.undo or model.steps or model.depth), "a change is still under way"
assert type(store)(store._directory)._values == store._values, "the file differs"
for name in "0000600101ff", "000060030aff":
    obj = model.devices[1].find(bytes.fromhex(name))
    for index, value in store.get(obj.key(), {}).items():
        assert obj.values[int(index)].hex() == value, "the store differs"
"""


class Trials:
    """Each kind of request returns whether it succeeded, or raises RefusedError."""

    def __init__(self, board, link, chance):
        self.board, self.link, self.chance = board, link, chance
        self.keys = Keyring(board)
        self.clients = [Client(board, self.keys, link, each) for each in (MANAGER, CIPHERED)]
        self.witness = Client(board, self.keys, "tcp" if link != "tcp" else "uart", MANAGER)
        self.witness.associate()
        self.rows = self.witness.get(names.PROFILE, selection=ROWS)
        self.texts = [b"\0\x0a\0"]  # what the value may now be
        self.relay = self.relay_and_log()

    def read(self, client):
        return self.gave(client.get(names.TEXT), self.texts[0])

    def read_list(self, client):
        reader = axdr.Reader(client.get(names.TEXT, names.MISSING, names.TEXT))
        results = [b"\1" + reader.take(1) if reader.u8() else b"\0" + reader.data() for _ in "123"]
        reader.end()
        return all(map(self.gave, results, [self.texts[0], b"\1\4", self.texts[0]]))

    def read_rows(self, client):
        return self.gave(client.get(names.PROFILE, selection=ROWS), self.rows)

    def write(self, client, size=150):
        value = tlv(10, self.chance.randbytes(size // 2).hex().encode())
        self.texts.append(b"\0" + value)
        result = client.set(names.TEXT, value)
        assert result in (0, *NO_MEMORY_OR_STACK)
        del self.texts[1 if result else 0]
        return not result

    def write_long(self, client):
        return self.write(client, 400)

    def switch(self, client):
        result = client.invoke(names.DISCONNECT if self.relay[0] else names.RECONNECT)
        assert result in (0, *NO_MEMORY_OR_STACK)
        return not result

    def associate_again(self, client):
        client.release()
        client.associate()
        return True

    def gave(self, result, expected):
        assert result == expected or (result[0] == 1 and result[1] in NO_MEMORY_OR_STACK)
        return result == expected

    def relay_and_log(self):
        closed = axdr.decode(self.witness.get(names.RELAY)[1:])
        return closed, axdr.decode(self.witness.get(names.EVENTS)[1:])[-1]

    def troubles(self):
        status = self.board("status")
        return status["drops"] + status["errors"]

    def run(self, kind, hardship, share):
        """Whether the request went as it does with plenty of everything."""
        board, chance = self.board, self.chance
        client = chance.choice(self.clients)
        client.short, client.general = chance.random() < 0.4, chance.random() < 0.25
        client.associate()
        board("trace", chance.random() < 0.3)
        least, most = HARDSHIPS[hardship]
        amount = round(least * (most / least) ** share)
        after = chance.randrange(EXCHANGES.get(kind, 1) + client.general)
        print(client, "general" * client.general, kind.__name__, hardship, amount, after)
        troubles = self.troubles()
        board("starve", hardship, amount, after)
        try:
            succeeded = kind(self, client)
        except RefusedError:
            succeeded = False
            board("starve", "", 0)
            for late in client.link.settle():
                if late[0] not in (0x61, 0x63):
                    client.unprotect(late)  # which checks its frame counter
        board("starve", "", 0)
        troubles = self.troubles() - troubles

        if kind is Trials.associate_again and not succeeded:
            self.associate_again(client)
        text = client.get(names.TEXT)
        assert text in self.texts
        self.texts = [text]
        before, self.relay = self.relay, self.relay_and_log()
        assert (before[0] != self.relay[0]) == (before[1] != self.relay[1]), "the log disagrees"
        assert before != self.relay or not (succeeded and kind is Trials.switch)
        board("execute", WHOLE)
        troubles += self.troubles()
        assert kind(self, client)
        troubles -= self.troubles()
        self.relay = self.relay_and_log()
        client.release()
        return succeeded and troubles <= 0


KINDS = [Trials.read, Trials.read_list, Trials.read_rows, Trials.write, Trials.write_long]
KINDS += [Trials.switch, Trials.associate_again]
EXCHANGES = {Trials.read_rows: 3, Trials.write: 2, Trials.write_long: 4, Trials.associate_again: 3}


@pytest.mark.parametrize("link", LINKS)
def test_only_that_request_fails(link):
    # A small reserve, so that storing the frame counters is starved too.
    with Board(FREE_FOR_OBJECTS, security={"counter_reserve": 5}) as board:
        register(board)
        trials = Trials(board, link, random.Random(f"{link} {SEED}"))
        for hardship in HARDSHIPS:
            shares = [(i + trials.chance.random()) / TRIALS for i in range(TRIALS)]
            trials.chance.shuffle(shares)
            outcomes = {
                trials.run(KINDS[i % len(KINDS)], hardship, share)
                for i, share in enumerate(shares)
            }
            assert False in outcomes, f"{hardship} never ran out"
        status = board("status")
        assert status["escaped"] == 0
        assert status["worst_offset"] < 40  # half a bit


def test_the_slot_grid_outlasts_a_failure_in_the_modem():
    with Board() as board:
        register(board)  # The meter now ignores what is off its grid.
        client = Client(board, Keyring(board), "line", MANAGER).associate()
        for calls in range(1, 10):
            board("starve", "stack", calls)
            board("wait", 50)
            assert client.get(names.TEXT) == b"\0\x0a\0"
        status = board("status")
        assert status["errors"] > 5 and status["worst_offset"] < 16


def test_no_hdlc_segment_is_lost_or_doubled():
    with Board() as board:
        client = Client(board, Keyring(board), "uart", MANAGER).associate()
        value = tlv(10, bytes(range(32, 127)) * 4)
        write, read = client.set_request(names.TEXT, value), client.get_request(names.TEXT)
        assert client.send(write) == [b"\xc5\1\xc1\0"]
        for budget in range(600, 3600, 64):
            board("starve", "budget", budget, 1)  # the second segment
            assert client.send(write) in ([], [b"\xc5\1\xc1\0"])
            board("starve", "budget", budget, 1)
            assert client.send(read) == [b"\xc4\1\xc1\0" + value]
        assert board("status")["errors"] > 20


def test_listening_needs_no_heap():
    with Board() as board:
        board("wait", 3000)
        board("starve", "budget", 0)
        board("wait", 3000)
        status = board("status")
        assert (status["errors"], status["escaped"], status["overruns"]) == (0, 0, 0)
