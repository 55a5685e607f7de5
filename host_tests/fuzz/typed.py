"""Turns any bytes into a Data of a given shape, so that the fuzzer gets past the type check."""

from dlms.peer import size, tlv
from plcmeter.codec import axdr

_WIDTHS = {3: 1, 5: 4, 6: 4, 15: 1, 16: 2, 17: 1, 18: 2, 20: 8, 21: 8, 22: 1, 23: 4, 24: 8}
_ANY = (*_WIDTHS, 0, axdr.OCTETS, axdr.VISIBLE, axdr.DATE_TIME, [axdr.U8], (axdr.ANY, axdr.ANY))


class Source:
    def __init__(self, data, objects):
        self._data, self._objects = data, objects

    def take(self, count):
        taken, self._data = self._data[:count], self._data[count:]
        return taken.ljust(count, b"\0")

    def byte(self):
        return self.take(1)[0]

    def pick(self, choices):
        return choices[self.byte() % len(choices)]

    def data(self, shape):
        if shape == axdr.ANY:
            return self.data(self.pick(_ANY))
        if isinstance(shape, list):
            count = self.byte() % 18 if self._data else 0
            return b"\1" + size(count) + b"".join(self.data(shape[0]) for _ in range(count))
        if isinstance(shape, tuple):
            parts = []
            for i, part in enumerate(shape):
                if part == axdr.OBIS:
                    obj = self.pick(self._objects)
                    if i and shape[i - 1] == axdr.U16:  # a reference, after its class
                        parts[-1] = b"\x12" + obj.class_id.to_bytes(2, "big")
                    parts.append(tlv(9, obj.logical_name))
                else:
                    parts.append(self.data(part))
            return b"\2" + size(len(parts)) + b"".join(parts)
        tag = shape & 0xFF
        if tag in _WIDTHS or not tag:
            return bytes([tag]) + self.take(_WIDTHS.get(tag, 0))
        count = shape >> 8 or self.byte()
        return bytes([tag]) + size(count) + self.take((count + 7) // 8 if tag == 4 else count)
