"""Each limit on requests and connections, on the real MicroPython with a Pico's free heap.

Work is measured by the bytes that the meter allocates in all, which every step adds to.
"""

import pytest

from plcmeter.codec.axdr import Reader, length
from plcmeter.link.hdlc_frame import DM, RR, SNRM, HdlcFrame, join_address
from plcmeter_tools.bench import limits
from plcmeter_tools.bench.unix_board.board import (
    CIPHERED,
    FREE_FOR_OBJECTS,
    MANAGER,
    PUBLIC,
    READER,
    Board,
)
from plcmeter_tools.bench.unix_board.client import (
    CLOCK,
    MISSING,
    OBJECTS,
    PROFILE,
    TEXT,
    Client,
    H,
    Keyring,
    entries,
    general_block,
)
from plcmeter_tools.bench.unix_board.links import (
    LINKS,
    Connectionless,
    Hdlc,
    over_line,
    over_uart,
    register,
)
from plcmeter_tools.concentrator.acse import tlv

ABORT = H("E0 80 0000 0000 00")
UNDEFINED, OTHER_REASON = 4, 250


class Session:
    def __init__(self, board):
        self.board, self.keys, self.clients = board, Keyring(board), []
        register(board)
        board("trace", True)

    def open(self, link="tcp", client=MANAGER, **how):
        self.clients.append(Client(self.board, self.keys, link, client, **how))
        return self.clients[-1].associate()

    def dropped(self):
        return self.board("status")["dropped"]

    def allocated(self):
        return self.board("status")["allocated"]


@pytest.fixture(scope="module")
def shared():
    with Board(mac={}) as board:
        yield Session(board)


@pytest.fixture
def meter(shared):
    yield shared
    while shared.clients:
        client = shared.clients.pop()
        if not getattr(client.link, "closed", False):
            client.release()
        client.link.close()
    shared.board("wait", 200)
    assert shared.board("status")["errors"] == 0


def sized(size, make):
    """What `make` gives for the string that brings it to `size` bytes."""
    found = make(tlv(9, bytes(size - len(make(tlv(9, bytes(size - 60)))) + size - 60)))
    assert len(found) == size
    return found


def alive(client):
    return client.get(CLOCK)[:3] == H("00090C")


@pytest.mark.parametrize("case", limits.DECLARED, ids=lambda case: case.name)
def test_what_is_declared_costs_nothing(meter, case):
    client = meter.open("udp", general=True)
    assert limits.refuse(client, case)[0] < 25_000  # the links, the trace and a few copies
    assert alive(client)


@pytest.mark.parametrize("case", limits.LATE, ids=lambda case: case.name)
def test_a_late_fault_costs_a_bounded_amount_for_each_byte(meter, case):
    client = meter.open("udp")
    assert limits.refuse(client, case)[0] < 1000 * len(case.request)
    assert alive(client)


@pytest.mark.parametrize("who", [MANAGER, CIPHERED])
@pytest.mark.parametrize("link", LINKS)
def test_the_size_of_an_apdu(meter, link, who):
    client = meter.open(link, who)

    def send(size):
        return client.send(sized(size, lambda v: client.protect(client.set_request(MISSING, v))))

    (reply,) = send(239 if link == "line" else 1024)
    assert client.unprotect(reply) == H("C501C104")
    if link != "line":  # where no frame holds more
        assert send(1025) == [H("D80103")] and "a request of 1025 bytes" in meter.dropped()
        assert alive(client)


@pytest.mark.parametrize("size", [1041, 60000])
def test_far_too_long_for_the_wrapper(meter, size):
    tcp, udp = meter.open("tcp"), meter.open("udp")
    before = meter.allocated()
    assert udp.send(bytes(size)) == [] and "more than 1048 bytes" in meter.dropped()
    tcp.link.socket.send(H("0001 0002 0001") + size.to_bytes(2, "big"))
    assert tcp.link.collect(60) == [] and tcp.link.closed
    assert meter.allocated() - before < 25_000
    assert alive(udp)


def test_an_aarq_may_be_longer_than_a_small_max_pdu():
    with Board(dlms={"max_pdu": 64}) as board:
        client = Client(board, Keyring(board), "udp", PUBLIC)
        fields = client.aarq()[2:]

        def aarq(size):  # padded by its implementation-information
            return tlv(0x60, fields[:11] + tlv(0x9D, bytes(size - 6 - len(fields))) + fields[11:])

        assert client.send(aarq(257)) == []
        assert H("A203020100") in client.send(aarq(256))[0]


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("compact", [False, True])
def test_nesting(meter, short, compact):
    client = meter.open(short=short)

    def write(depth):
        value = (
            b"\x13" + b"\2\1" * (depth - 1) + H("11 01 07")
            if compact
            else b"\2\1" * depth + H("1107")
        )
        return client.ask(client.set_request(MISSING, value))

    assert write(8)[-1] == UNDEFINED
    assert write(9) == H("0E060300" if short else "D80103")
    assert "nested deeper than 8" in meter.dropped()


def test_the_items_of_a_compact_array(meter):
    client = meter.open()

    def write(count):  # Each byte is three items.
        value = H("13 0201 0201 11") + length(count) + bytes(count)
        return client.ask(client.set_request(MISSING, value))

    assert write(254)[-1] == UNDEFINED
    assert write(255) == H("D80103")


@pytest.mark.parametrize("short", [False, True])
def test_the_length_of_a_list(short):
    with Board(FREE_FOR_OBJECTS) as board:
        meter = Session(board)
        client = meter.open(short=short, general=not short)
        assert client.get(*[TEXT] * 256) == H("000A00") * 256
        assert client.ask(client.get_request(*[TEXT] * 257)) == H(
            "0E050301" if short else "D80103"
        )
        assert "not 257" in meter.dropped()


@pytest.mark.parametrize("link", ["uart", "tcp"])
@pytest.mark.parametrize("who", [MANAGER, CIPHERED])
@pytest.mark.parametrize("how", ["LN", "SN", "general"])
def test_a_request_in_blocks(meter, link, who, how):
    client = meter.open(link, who, short=how == "SN", general=how == "general")
    overhead = 4 + {"LN": 0, "SN": 5, "general": 13 + 21 * client.ciphered}[how]
    assert client.set(MISSING, tlv(9, bytes(4096 - overhead))) == UNDEFINED
    value = tlv(9, bytes(4097 - overhead))
    if client.general:
        assert client.ask(client.set_request(MISSING, value)) == ABORT
    else:
        assert client.set(MISSING, value) == OTHER_REASON
    assert "longer than max_transfer" in meter.dropped()
    assert alive(client)


def test_a_written_value(meter):
    client = meter.open()
    longest = tlv(10, b"x" * 2044)
    assert client.set(TEXT, longest) == 0
    assert client.set(TEXT, tlv(10, b"y" * 2045)) == OTHER_REASON
    assert client.get(TEXT) == b"\0" + longest
    assert client.set(TEXT, H("0A00")) == 0


@pytest.mark.parametrize("size", [0, 1, 100])
def test_endless_blocks_are_not_kept(meter, size):
    client, general = meter.open(), meter.open(general=True)
    free = meter.board("free")
    aborted = False
    for number in range(1, 281):
        assert client.ask(client.set_block(MISSING, False, number, bytes(size)))[0] == 0xC5
        aborted |= general.send(general_block(1, number, 0, bytes(size or number == 1))) == [ABORT]
        if number % 40 == 0:
            assert free - meter.board("free") < 4096 + 24_000
    assert aborted
    assert alive(client) and alive(general)
    assert free - meter.board("free") < 1000


def test_endless_segments_are_not_kept(meter):
    client = meter.open("uart")
    for _ in range(10):
        client.link.segment(bytes(128), True)
    assert "exceeds 1040 bytes" in meter.dropped()
    free = meter.board("free")
    for _ in range(200):
        client.link.segment(bytes(128), True)
    assert free - meter.board("free") < 200
    assert [frame.kind() for frame in client.link.segment(b"\0", False)] == [RR]
    assert alive(client)


def test_endless_bytes_on_the_uart_are_not_kept(meter):
    client = meter.open("uart")
    free = meter.board("free")
    for _ in range(30):  # Each flag begins a frame of the greatest length.
        assert over_uart(meter.board, H("7EA7FF00") * 250) == []
    assert free - meter.board("free") < 2600
    meter.board("wait", 260)
    assert alive(client)


def test_a_flood_of_polls_is_answered_one_at_a_time(meter):
    # Each poll of 9 bytes has the whole window of 7 frames sent again.
    addresses = join_address(1, 17), join_address(READER)
    client = meter.open("uart", READER)
    window = H("818006 070107 080107")
    assert over_uart(meter.board, HdlcFrame(*addresses, SNRM | 0x10, window).emit())
    over_uart(meter.board, HdlcFrame(*addresses, 0x10, H("E6E600") + client.aarq()).emit())
    request = H("E6E600") + client.get_request(OBJECTS)
    frames = over_uart(meter.board, HdlcFrame(*addresses, 0x32, request).emit())
    assert len(frames) > 3
    meter.board("starve", "heap", 12_000)
    poll = HdlcFrame(*addresses, 0x30 | RR).emit()
    assert over_uart(meter.board, poll * 25) == frames * 25
    client.reconnect()


def test_transfers_that_wait_leave_room_for_others():
    with Board() as board:
        meter = Session(board)
        hoarders = [meter.open(link, PUBLIC) for link in ["tcp", "udp"] * 4]
        other = meter.open("uart", CIPHERED)
        refused = 0
        for hoarder in hoarders:
            for invoke in 0x41, 0xC1:  # the two priorities
                for number in range(1, 14):
                    block = bytearray(hoarder.set_block(TEXT, False, number, bytes(300)))
                    block[2] = invoke
                    if hoarder.ask(bytes(block))[:2] != H("C502"):
                        refused += 1
                        break
                    assert number % 3 or alive(other)
                assert board("free") > 12_000
        assert refused and alive(other)


@pytest.mark.parametrize("carry", [over_uart, over_line])
def test_hdlc_connections(carry):
    associations = [{"client": client} for client in range(1, 6)]
    with Board(associations=associations) as board:
        register(board)
        links = [Hdlc(lambda data: carry(board, data), client) for client in range(1, 6)]
        assert [link.connected for link in links] == [True] * 4 + [False]
        assert [frame.kind() for frame in links[4].command(SNRM)] == [DM]
        links[0].close()
        assert Hdlc(lambda data: carry(board, data), 5).connected


def test_initiators(meter):
    clients = []
    for source in range(0xC00, 0xC05):
        assert all(map(alive, clients))
        clients.append(Client(meter.board, meter.keys, "line", READER))
        clients[-1].link = Connectionless(meter.board, READER, source)
        clients[-1].associate()
    assert all(map(alive, clients[1:]))
    assert clients[0].ask(clients[0].get_request(CLOCK)) == H("D80101")
    meter.clients += clients


@pytest.mark.parametrize("link", ["tcp", "udp"])
def test_peers(meter, link):
    clients = [meter.open(link) for _ in range(4)]
    for _ in range(20):
        late = Client(meter.board, meter.keys, link, PUBLIC)
        assert late.link.collect(1) == [] and (late.link.closed or not late.send(late.aarq()))
        assert "4 clients are active" in meter.dropped()
        late.link.close()
    assert all(map(alive, clients))


def test_a_burst_fits_the_queue_of_the_mac():
    with Board(dlms={"block_size": 16}) as board:
        meter = Session(board)
        client = meter.open("line", general=True)
        blocks = client.send(general_block(0x80 | 63, 1, 0, client.get_request(OBJECTS)))
        assert [block[1] & 0x40 for block in blocks] == [0x40] * 15 + [0]
        assert meter.dropped() == ""


def test_a_ciphered_list_in_general_blocks_is_not_made_twice():
    with Board(2 << 20) as board:
        meter = Session(board)
        client = meter.open(client=CIPHERED, short=True, general=True)
        plain = meter.open(short=True)
        rows = plain.get(PROFILE, selection=entries(5, 50))
        assert client.get(PROFILE, PROFILE, selection=entries(5, 50)) == 2 * rows

        def first_block(name, count):
            request = client.protect(client.get_request(*[name] * count))
            return client.send(general_block(0x81, 1, 0, request))[0]

        before = meter.allocated()
        reader = Reader(first_block(PROFILE, 256)[6:])
        cost = meter.allocated() - before
        reader.length(), reader.u8()
        assert reader.length() == 17 + 4 + 256 * (1 + 4 + 2976 * 31)
        assert cost < 256 * 30_000  # a few rows' worth for each

        size = len(plain.get(OBJECTS)) - 1
        most = 65536 // size + 1
        assert first_block(OBJECTS, most) != ABORT
        assert first_block(OBJECTS, most + 1) == ABORT
        assert "over 65536 bytes" in meter.dropped()
