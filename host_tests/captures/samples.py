"""Frames, logs and captures for the tests, made without the product's own encoders."""

import base64
import json
import re
import struct

from support.command import plcmeter

h = bytes.fromhex
LLC = h("E6E700")
KEY = bytes(range(16))


def crc(data):
    register = 0xFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ 0x8408 * (register & 1)
    return struct.pack("<H", register ^ 0xFFFF)


def hdlc(info=b"", control=0x13, more=False, addresses=b"\x41\x03"):
    length = 5 + len(addresses) + (len(info) + 2 if info else 0)
    body = struct.pack(">H", 0xA000 | more << 11 | length) + addresses + bytes([control])
    body += crc(body)
    return b"\x7e" + (body + info + crc(body + info) if info else body) + b"\x7e"


def mbus(data, ci=0x10):
    body = bytes([0x53, 0xFF, ci, 1, 0x67]) + data
    size = len(body) & 255
    return bytes([0x68, size, size, 0x68]) + body + bytes([sum(body) & 255, 0x16])


def wrapper(apdu, source=1, destination=16):
    return struct.pack(">4H", 1, source, destination, len(apdu)) + apdu


def string(data):
    return (bytes([len(data)]) if len(data) < 128 else struct.pack(">BH", 0x82, len(data))) + data


def general_block(number, data, last=False):
    return struct.pack(">BBHH", 0xE0, 0x80 if last else 0x40, number, 0) + string(data)


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def notification(body):
    return h("0F4000000000") + body


def push(
    watts=1000, text=b"ab 12 #'\"\\//\r\n~~ 7e -- ;|cafe  0123" + bytes(70) + b"\x7e\xa0\xff"
):
    """Its string has the characters that trouble dumps and literals, and rows that repeat."""
    power = h("020309060100010700FF06") + struct.pack(">I", watts) + h("02020F00161B")
    return notification(h("0102") + h("020209060000600D00FF09") + string(text) + power)


SNRM = hdlc(control=0x93, addresses=b"\x03\x21")
UA = hdlc(control=0x73, addresses=b"\x21\x03")
GET = h("C001C100080000010000FF0200")


def brief(source, *flags):
    return plcmeter("decode", "--brief", *flags, stdin=source)


def watts(result):
    return [int(number) for number in re.findall(r"power import\) += (\d+) W", result.out)]


def heads(result):
    """The line of each frame or joined message."""
    return [line for line in result.out.splitlines() if not line.startswith(" ")]


def kinds(result):
    return [line.rpartition("  ")[2] for line in heads(result)]


def lines(frames):
    return "".join(frame.hex() + "\n" for frame in frames)


def tcp(data, sequence, flags=0x18, back=False, port=50000, ack=0):
    ports = (port, 4059) if back else (4059, port)
    sequence %= 1 << 32
    return ip(
        6, struct.pack(">HHIIBBHHH", *ports, sequence, ack, 0x50, flags, 999, 0, 0) + data, back
    )


def udp(data):
    return struct.pack(">4H", 4059, 50000, 8 + len(data), 0) + data


def ip(protocol, data, back=False, fragment=0):
    hosts = h("7F0000017F000002") if back else h("7F0000027F000001")
    header = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(data), 7, fragment, 64, protocol, 0)
    return header + hosts + data


def ethernet(packet):
    return (bytes(12) + b"\x08\0" + packet).ljust(60, b"\0")


def pcap(packets, link=101, order="<", magic=0xA1B2C3D4):
    header = struct.pack(order + "IHHIIII", magic, 2, 4, 0, 0, 65535, link)
    return header + b"".join(
        struct.pack(order + "4I", 1700000000 + i, 0, len(packet), len(packet)) + packet
        for i, packet in enumerate(packets)
    )


def pcapng(links, packets, order="<"):
    """`packets` are pairs of an interface and bytes. Later interfaces count nanoseconds."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    out = block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
    for i, link in enumerate(links):
        options = struct.pack(order + "HHB3xI", 9, 1, 9, 0) if i else b""
        out += block(1, struct.pack(order + "HHI", link, 0, 0) + options)
    for interface, data in packets:
        ticks = divmod(1700000000 * 10 ** (9 if interface else 6), 1 << 32)
        out += block(6, struct.pack(order + "5I", interface, *ticks, len(data), len(data)) + data)
    return out


def rows(template, show=lambda row: row.hex(" ").upper(), width=16):
    """A way to print a frame: a line for each row of it."""

    def printed(frame):
        return "".join(
            template.format(show(row), at=i * width, n=len(row), text=_column(row)) + "\n"
            for i, row in enumerate(cut(frame, width))
        )

    return printed


def each(form, separator=", ", signed=False):
    return lambda row: separator.join(form.format(b - 256 * (signed and b > 127)) for b in row)


def _column(row):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


def _wrapped(text, width):
    return "".join(part + "\n" for part in cut(text, width))


def _base64(frame):
    return base64.b64encode(frame).decode()


WHOLE = 99999
PRINTERS = {
    "gurux": rows("TX:\t12:00:01\t{}", width=WHOLE),
    "director": lambda f: "23:10:29 Read object 1.0.1.8.0.255\n23:10:29\nRX: " + f.hex(" ") + "\n",
    "jdlms": rows("2024-05-06 12:00:00,123 [main] INFO  Raw - --> {}", bytes.hex, WHOLE),
    "pydlms": rows("RX {}", bytes.hex, 8),
    "one byte a read": rows("RX {}", bytes.hex, 1),
    "structlog": rows("2024-05-06 12:00:00 [debug    ] Received data   data={} n={n}", repr, 40),
    "bytearray": rows("DEBUG:dlms:got {}", lambda row: repr(bytearray(row)), WHOLE),
    "structlog json": rows("{}", lambda row: json.dumps({"data": repr(row), "event": "in"}), 40),
    "hexlify": rows("data: b'{}'", bytes.hex, 30),
    "strace": rows('read(3, "{}", 4096) = {n}', each("\\{:03o}", ""), 32),
    "escapes": rows("{}", each("\\x{:02x}", ""), 20),
    "esphome": rows("\x1b[0;36m[08:54:20][D][uart_debug:114]: <<< {}\x1b[0m", each("{:02X}", ":")),
    "esphome dots": rows("[11:40:02][V][meter:529]: {} ({n})", each("{:02X}", "."), 50),
    "tasmota": rows("15:19:51.071 :>{} ", lambda row: row.hex(" ")),
    "syslog": rows("Dec  4 08:01:02 gw1 han[1234]: {}"),
    "kernel time": rows("[  812.345678] rx: {}"),
    "telnet": rows("(V) {}", lambda row: "  ".join(part.hex(" ") for part in cut(row, 4))),
    "esp-idf": rows("I (5120) han: 0x3ffb{at:04x}   {:48}  |{text}|"),
    "wireshark": rows("{at:04x}   {:48}  {text}"),
    "follow stream": rows("    {at:08X}  {:48}  {text}"),
    "tcpdump": rows("\t0x{at:04x}:  {:39}  {text}", lambda row: row.hex(" ", -2)),
    "netty": rows("|{at:08x}| {:47} |{text:16}|"),
    "socat": rows(" {:47}  {text}", lambda row: row.hex(" ")),
    "offsets only": rows("{at:04X} {}"),
    "decimal offsets": rows("{at:03d}: {}"),
    "length in front": rows("uart {n:02d} {}", width=20),
    "analyser csv": rows("0.00{at:04d},{},,", each("0x{:02X}"), 1),
    "csv": rows("2024-05-06T12:00:00Z;meter 1;{};ok", bytes.hex, WHOLE),
    "c": lambda f: "const uint8_t a[] = {\n" + rows("  {}, // {at}", each("0x{:02x}"))(f) + "};\n",
    "c, short": rows("{{{}}},", each("{:#x}"), 12),
    "wireshark c": rows("{}, /* {text} */", each("0x{:02x}"), 8),
    "java": rows("    {},", each("(byte) 0x{:02X}"), 8),
    "kotlin": rows("    {},", each("{:#04x}", signed=True), 8),
    "java signed": rows("frame=[{}]", each("{}", signed=True), WHOLE),
    "decimal rows": rows("  {},", each("{}"), 10),
    "go": rows("2024/05/06 12:00:00 [{}]", each("{}", " "), WHOLE),
    "c#": rows("Received: {}", each("{:02X}", "-"), WHOLE),
    "basic": rows("{}", each("&H{:02X}")),
    "assembler": rows(".byte {}", each("{:02X}h")),
    "brackets": rows("{}", each("[{:02X}]", "")),
    "node": rows("<Buffer {}>", lambda row: row.hex(" "), 50),
    "arduino": rows("{} ", each("{:X}", " "), 24),
    "json strings": rows("{}", lambda row: json.dumps([f"{b:02x}" for b in row]), WHOLE),
    "json hex": lambda f: json.dumps({"id": 12, "time": 5, "raw": f.hex()}, indent=2) + "\n",
    "json numbers": lambda f: json.dumps({"type": "Buffer", "data": list(f)}, indent=1) + "\n",
    "json base64": lambda f: json.dumps({"topic": "a/b", "payload": _base64(f)}) + "\n",
    "base64": lambda f: _wrapped(_base64(f), 76),
    "xml": rows('<Frame Value="{}" />', bytes.hex, WHOLE),
    "python source": rows('    "{}"  # 12 34', bytes.hex, 30),
    "annotated": rows("{} // field 12, 0000 1111 2222 3333", width=3),
    "numbered": rows("#{n} RX {}"),
    "unix time": rows("1700000000,{}", bytes.hex),
    "count after": rows("Sent: {} ({n} bytes)", width=20),
    "bars": rows("{}", each("{:02X}", "|")),
    "quoted mail": rows("> {}"),
    "cut within bytes": lambda f: _wrapped(f.hex(), 61),
    "terminal": lambda f: _wrapped("RX: " + f.hex(" "), 80),
    "no-break spaces": rows("{}", each("{:02X}", "\xa0")),
}
