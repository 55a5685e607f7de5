"""pcap and pcapng."""

import gzip
import random
import struct

import pytest

from captures.samples import (
    GET,
    LLC,
    brief,
    cut,
    ethernet,
    hdlc,
    heads,
    ip,
    kinds,
    pcap,
    pcapng,
    push,
    tcp,
    udp,
    watts,
    wrapper,
)

STREAM = b"".join(wrapper(push(number)) for number in (1, 2, 3))


def segments(stream, start=1000, size=50, **options):
    return [tcp(part, start + i * size, **options) for i, part in enumerate(cut(stream, size))]


@pytest.mark.parametrize(
    "save",
    [
        pcap,
        lambda packets: pcap(packets, order=">", magic=0xA1B23C4D),
        lambda packets: pcap(map(ethernet, packets), 1),
        lambda packets: pcap([bytes(12) + b"\x81\0\0\5\x08\0" + p for p in packets], 1),
        lambda packets: pcap([b"\2\0\0\0" + packet for packet in packets], 0),
        lambda packets: pcap([bytes(16) + packet for packet in packets], 113),
        lambda packets: pcap([bytes(20) + packet for packet in packets], 276),
        lambda packets: pcapng([101], [(0, packet) for packet in packets], ">"),
        lambda packets: pcapng([101, 1], [(1, ethernet(packet)) for packet in packets]),
        lambda packets: gzip.compress(pcap(packets)),
    ],
)
def test_file_and_link_types(save):
    result = brief(save(segments(STREAM)))
    assert (watts(result), result.status, result.err) == ([1, 2, 3], 0, "")
    assert heads(result)[0].startswith(
        "packet 1  2023-11-14 22:13:20.000000Z  127.0.0.2:4059 > 127.0.0.1:50000  "
    )


def test_segments_out_of_order_twice_overlapping_and_round_the_end_of_the_numbers():
    start = (1 << 32) - 120
    packets = segments(STREAM, start) + segments(STREAM, start, 70)
    random.Random(2).shuffle(packets)
    result = brief(pcap([tcp(b"", start - 1, flags=2), *packets]))
    assert (watts(result), result.status, result.err) == ([1, 2, 3], 0, "")


def test_many_connections_and_both_directions():
    flows = [segments(wrapper(push(port)), port=port) for port in range(1, 301)]
    flows.append(segments(wrapper(GET, 16, 1), size=6, port=1, back=True))
    result = brief(pcap(packet for turn in zip(*flows, strict=True) for packet in turn))
    assert watts(result) == list(range(1, 301)) and "get-request-normal" in result.out


def test_bytes_that_the_capture_lacks_are_not_bridged():
    packets = segments(STREAM)
    result = brief(pcap(packets[:1] + packets[2:]))
    assert (watts(result), result.status) == ([2, 3], 2) and "cut short" in result.err


def test_a_port_that_is_used_again():
    again = [tcp(b"", 4, flags=2), *segments(wrapper(push(9)), 5)]
    assert watts(brief(pcap(segments(STREAM) + again))) == [1, 2, 3, 9]


def test_udp_fragments_ipv6_and_a_serial_line():
    datagram = udp(wrapper(push(1)))
    fragments = ip(17, datagram[:64], fragment=0x2000), ip(17, datagram[64:], fragment=8)
    datagram = udp(hdlc(LLC + push(2)))
    six = struct.pack(">IHBB", 6 << 28, len(datagram), 17, 64) + (bytes(15) + b"\1") * 2 + datagram
    result = brief(pcap([*fragments, six]))
    assert watts(result) == [1, 2] and "[::1]:4059 > [::1]:50000" in result.out
    assert watts(brief(pcap(cut(hdlc(LLC + push(3)), 9), 147))) == [3]


def test_other_traffic_is_skipped():
    noise = segments(random.Random(3).randbytes(100_000), size=100, port=443)
    result = brief(pcap([*noise, b"\x45", b"", *segments(wrapper(GET), size=99)]))
    assert kinds(result) == ["wrapper PDU, get-request-normal"]
    assert (result.status, result.err) == (0, "plcmeter: 1 frame, 1000 packets skipped\n")


def test_a_file_that_is_cut_off_or_damaged():
    packets = segments(STREAM, size=len(STREAM) // 3)
    for whole in pcap(packets), pcapng([101], [(0, packet) for packet in packets]):
        result = brief(whole[:-30])
        assert watts(result) == [1, 2] and result.refused("cut off after packet 2")
    assert brief(pcap([]) + b"\xff" * 40).refused("damaged after packet 0")
