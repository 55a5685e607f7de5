"""Frames with the right lengths and checksums round any bytes, to get the fuzzer past those."""

from plcmeter.codec.checksums import fcs16, fcs24
from support.stations import NS, psdus

LLC = b"\xe6\xe6\0"


def _sealed(data):
    return data + fcs16(data, 0, len(data)).to_bytes(2, "little")


def hdlc(fields, segmented=False):
    """`fields` are the two addresses, the control byte and the information."""
    ends = [i for i, byte in enumerate(fields[:10]) if byte & 1]
    split = ends[1] + 2 if len(ends) > 1 else len(fields)
    header, info = fields[:split], fields[split:]
    size = len(fields) + (6 if info else 4)
    body = _sealed((0xA000 | segmented << 11 | size & 0x7FF).to_bytes(2, "big") + header)
    return b"\x7e" + (_sealed(body + info) if info else body) + b"\x7e"


def hdlc_session(client, apdus):
    """The fields of SNRM, an I frame for each APDU, RR and DISC."""
    addresses = bytes([2, 0x23, client << 1 | 1])
    parameters = bytes.fromhex("818012 050180 060180 070400000001 080400000001")
    frames = [b"\x93" + parameters]
    frames += [bytes([i << 5 | 0x10 | i << 1]) + LLC + apdu for i, apdu in enumerate(apdus)]
    frames += [bytes([len(apdus) << 5 | 0x11]), b"\x53"]
    return [addresses + frame for frame in frames]


def mac(header, sdu, pad_error=0):
    """The PSDUs of a frame. `header` is the credits and both addresses."""
    sdu = sdu[:242]
    count = (len(sdu) + 45) // 36
    pad = 36 * count - 10 - len(sdu)
    body = header.ljust(4, b"\0") + bytes([pad ^ pad_error]) + sdu + bytes(pad)
    fcs = fcs24(body, 0, len(body)).to_bytes(3, "big")
    return psdus(bytes.fromhex(NS[count - 1]) + body + fcs)
