"""The payloads in a pcap or pcapng file. Each direction of a TCP connection is put in order."""

import ipaddress
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import BinaryIO

import dpkt
from dpkt import pcapng

from ..inputs import UserError
from .chunks import Chunk, Origin

MAX_PACKET = 1 << 24
MAX_FLOWS = 10_000
MAX_EARLY = 64  # segments that wait for a lost one
MAX_EARLY_BYTES = 1 << 24
_SEQUENCE = 1 << 32

_ETHERNET = 1
# By link type (loopback, raw IP, Linux cooked, PPP): the bytes before the IP header.
_IP_OFFSETS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20, 9: 4}

Packet = tuple[float | None, int, bytes]  # the time, the link type and the bytes
Endpoints = tuple[str, str]


class _Exact:
    """A stream that refuses absurd lengths, and gives all that is asked for or nothing."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        if not 0 <= size <= MAX_PACKET:
            raise ValueError("a length is out of range")
        data = self._stream.read(size)
        if 0 < len(data) < size:
            raise dpkt.NeedData
        return data


def _pcap(stream: _Exact) -> Iterator[Packet]:
    reader = dpkt.pcap.Reader(stream)
    for time, data in reader:
        yield float(time), reader.datalink() & 0xFFFF, data


def _pcapng(stream: _Exact) -> Iterator[Packet]:
    """Block by block, because the library's reader knows only the first interface."""
    interfaces: list[tuple[int, int]] = []  # the link type, and the ticks in a second
    order = "<"
    while head := stream.read(12):
        if head.startswith(struct.pack("<I", pcapng.PCAPNG_BT_SHB)):
            little = head.endswith(struct.pack("<I", pcapng.BYTE_ORDER_MAGIC))
            order, interfaces = "<" if little else ">", []
        kind, size = struct.unpack_from(order + "II", head)
        block, suffix = head + stream.read(size - 12), "LE" * (order == "<")
        if kind == pcapng.PCAPNG_BT_IDB:
            interface = getattr(pcapng, "InterfaceDescriptionBlock" + suffix)(block)
            options = {option.code: option.data for option in interface.opts}
            power = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6")[0]
            interfaces.append((interface.linktype, (2 if power & 0x80 else 10) ** (power & 0x7F)))
        elif kind == pcapng.PCAPNG_BT_EPB:
            packet = getattr(pcapng, "EnhancedPacketBlock" + suffix)(block)
            link, ticks = interfaces[packet.iface_id]
            yield (packet.ts_high << 32 | packet.ts_low) / ticks, link, packet.pkt_data
        elif kind == pcapng.PCAPNG_BT_SPB:
            (length,) = struct.unpack_from(order + "I", head, 8)
            yield None, interfaces[0][0], block[12:-4][:length]


def _ip(link: int, data: bytes) -> "dpkt.ip.IP | dpkt.ip6.IP6 | None":
    try:
        if link == _ETHERNET:
            layer = dpkt.ethernet.Ethernet(data).data
            while isinstance(layer, dpkt.pppoe.PPPoE | dpkt.ppp.PPP):
                layer = layer.data
        else:
            data = data[_IP_OFFSETS[link] :]
            layer = (dpkt.ip6.IP6 if data[0] >> 4 == 6 else dpkt.ip.IP)(data)
    except Exception:  # the library raises many kinds on a malformed packet
        return None
    return layer if isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6) else None


def _endpoint(address: bytes, port: int) -> str:
    host = ipaddress.ip_address(address)
    return f"[{host}]:{port}" if host.version == 6 else f"{host}:{port}"


def _clock(time: float | None) -> str:
    try:
        return (
            f"{datetime.fromtimestamp(time, timezone.utc):%Y-%m-%d %H:%M:%S.%f}Z" if time else ""
        )
    except (OverflowError, ValueError, OSError):
        return ""


@dataclass
class _Flow:
    """One direction of a TCP connection."""

    due: int
    early: dict[int, tuple[bytes, Origin]] = field(default_factory=dict)
    broken: bool = True

    def ahead(self, sequence: int) -> int:
        return (sequence - self.due + _SEQUENCE // 2) % _SEQUENCE - _SEQUENCE // 2

    def release(self, lost_before: int | None = None) -> Iterator[Chunk]:
        """What is in order. Bytes before `lost_before` are no longer waited for."""
        while self.early:
            sequence = min(self.early, key=self.ahead)
            if self.ahead(sequence) > 0:
                if lost_before is None or self.ahead(lost_before) < self.ahead(sequence):
                    return
                self.due, self.broken = sequence, True
            data, origin = self.early.pop(sequence)
            if data := data[-self.ahead(sequence) :]:
                chunk = Chunk(data, origin)
                chunk.after_gap, self.broken = self.broken, False
                self.due = (self.due + len(data)) % _SEQUENCE
                yield chunk

    def drain(self) -> Iterator[Chunk]:
        return self.release(max(self.early, key=self.ahead, default=None))


class _Network:
    def __init__(self) -> None:
        self._flows: dict[Endpoints, _Flow] = {}
        self._fragmented: tuple[object, Endpoints] | None = None
        self._waiting = 0  # bytes that came early, since all flows were last drained

    def add(self, ip: "dpkt.ip.IP | dpkt.ip6.IP6", place: str, time: str) -> Iterator[Chunk]:
        segment, datagram = ip.data, (ip.src, ip.dst, getattr(ip, "id", None))
        is_later_fragment = isinstance(ip, dpkt.ip.IP) and ip.offset > 0
        if isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
            ends = _endpoint(ip.src, segment.sport), _endpoint(ip.dst, segment.dport)
        elif is_later_fragment and self._fragmented and self._fragmented[0] == datagram:
            ends = self._fragmented[1]
        else:
            return
        origin = Origin(place, time, " > ".join(ends), ends)
        if isinstance(segment, dpkt.tcp.TCP):
            yield from self._tcp(segment, ends, origin)
        elif isinstance(segment, bytes):
            yield Chunk(segment, origin)
        elif segment.data:
            self._fragmented = (datagram, ends) if getattr(ip, "mf", 0) else self._fragmented
            yield Chunk(bytes(segment.data), origin)

    def _tcp(self, segment: "dpkt.tcp.TCP", ends: Endpoints, origin: Origin) -> Iterator[Chunk]:
        opens = bool(segment.flags & dpkt.tcp.TH_SYN)
        sequence = (segment.seq + opens) % _SEQUENCE
        # What the other side acknowledges will not be sent again, though the capture lacks it.
        if segment.flags & dpkt.tcp.TH_ACK and (back := self._flows.get((ends[1], ends[0]))):
            yield from back.release(segment.ack)
        flow = self._flows.pop(ends, None)
        if flow and opens:
            yield from flow.drain()
        self._flows[ends] = flow = _Flow(sequence) if opens or not flow else flow
        if len(segment.data) > len(flow.early.get(sequence, (b"",))[0]):
            flow.early[sequence] = bytes(segment.data), origin
            self._waiting += len(segment.data) * (flow.ahead(sequence) > 0)
        yield from flow.drain() if len(flow.early) > MAX_EARLY else flow.release()
        if len(self._flows) > MAX_FLOWS:
            yield from self._flows.pop(next(iter(self._flows))).drain()
        if self._waiting > MAX_EARLY_BYTES:
            yield from self.drain()

    def drain(self) -> Iterator[Chunk]:
        self._waiting = 0
        for flow in self._flows.values():
            yield from flow.drain()


def chunks(stream: BinaryIO, name: str, is_pcapng: bool) -> Iterator[Chunk]:
    """A link type that is not known to carry IP is taken for a serial line."""
    network, number = _Network(), 0
    packets = (_pcapng if is_pcapng else _pcap)(_Exact(stream))
    while True:
        try:
            packet = next(packets, None)
        except (dpkt.Error, ValueError, IndexError, struct.error) as error:
            yield from network.drain()
            how = "cut off" if isinstance(error, dpkt.NeedData) else "damaged"
            raise UserError(f"{name}: the capture is {how} after packet {number}") from None
        if not packet:
            break
        number += 1
        time, link, data = packet
        if link != _ETHERNET and link not in _IP_OFFSETS:
            yield Chunk(data, Origin(f"packet {number}", _clock(time)))
        elif (ip := _ip(link, data)) is not None:
            yield from network.add(ip, f"packet {number}", _clock(time))
    yield from network.drain()
