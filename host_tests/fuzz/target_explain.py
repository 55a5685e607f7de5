"""The host's `explain`. The first byte picks the layer and title size, the second the profile.

With the first byte's top bit set, the rest is a file for `plcmeter decode`.
"""

from captures import samples
from dlms.peer import AUTHENTICATION_KEY, KEY, METER_TITLE, H
from fuzz import frames, talks
from plcmeter_tools.explain import LAYERS, PROFILES, Keys, explain, render
from support.command import plcmeter
from support.vectors import vectors

WEIGHT = 8
MAX_SIZE = 600
_LAYERS = (None, *LAYERS)
_PROFILES = (None, *PROFILES)
_KEYS = Keys(KEY, AUTHENTICATION_KEY, METER_TITLE)


def _files():
    push = samples.push(text=b"ab")
    frame = samples.hdlc(samples.LLC + push)
    logs = [printer(frame).encode() for printer in samples.PRINTERS.values()]
    pieces = [
        [samples.hdlc(samples.LLC + push[:9], 0, True), samples.hdlc(push[9:], 2)],
        [samples.general_block(1, push[:9]), samples.general_block(2, push[9:], True)],
        [samples.mbus(push[:9], 0), samples.mbus(push[9:], 0x11)],
        [b"/?!\r\n", H("021150 FCC00FFF11 900001 1D64000A0000 0000")],
    ]
    logs += [samples.lines(some).encode() for some in pieces] + [b"".join(p) for p in pieces]
    parts = samples.cut(samples.wrapper(push), 30)
    packets = [samples.tcp(part, 30 * i) for i, part in enumerate(parts)]
    logs += [samples.pcap(packets), samples.pcapng([1], [(0, samples.ethernet(packets[0]))])]
    return [log for log in logs if len(log) < MAX_SIZE]


def _decode(file, layer, profile):
    flags = ["--key", KEY.hex()] + ["--as", layer] * bool(layer)
    result = plcmeter("decode", *flags, *["--profile", profile] * bool(profile), stdin=file)
    assert result.status == 0 or result.err
    assert (result.out + result.err).replace("\n", "").isprintable()


def seeds():
    found = [
        H(vector[key])
        for file in ("acse", "clear_alarm", "sfsk_llc", "sfsk_hdlc", "security")
        for vector in vectors(file).values()
        for key in ("apdu", "llc_pdu", "hdlc_frame", "mac_frame", "ciphered_apdu")
        if key in vector
    ]
    found += [request for talk in talks.ln_requests() for request in talk]
    found += [frames.mac(H("00C00001"), H("900001 1D64000A0000"))[0], H("0001001000010002 6200")]
    plain = [b"\0\0" + data for data in found] + [b"\x80\0" + file for file in _files()]
    return plain + [bytes([0, i]) + data for i in range(1, len(_PROFILES)) for data in found[::9]]


def run(data):
    first, second = data[:2].ljust(2, b"\0")
    layer, title_size = _LAYERS[(first & 15) % len(_LAYERS)], (None, 6, 8, None)[first >> 4 & 3]
    data = data[2:]
    profile = _PROFILES[second % len(_PROFILES)]
    if first & 0x80:
        _decode(data, layer, profile)
        return
    tree = explain(data, layer, _KEYS, title_size, profile)
    assert all(0 <= problem.offset <= len(data) for problem in tree.problems)
    assert all(len(line) <= 100 and line.isprintable() for line in render(tree.fields))
