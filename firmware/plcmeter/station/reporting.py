"""The reporting system list: NEW servers whose DiscoverReport we overheard, newest first."""

from micropython import const

from ..codec.axdr import Reader
from ..link.mac_frame import MAC_OVERHEAD, NEW, SUBFRAME_SIZE
from ..trace import Drop

_MAX_TITLES = const(16)


class ReportingList:
    def __init__(self, title_size: int) -> None:
        self.titles: list[bytes] = []
        self._size = title_size

    def note(self, source: int, report: bytes) -> None:
        reader = Reader(report[1:])
        titles = [reader.take(self._size) for _ in range(reader.length())]
        if reader.u8():
            reader.u8()
        reader.end()
        if not titles:
            raise Drop("the DiscoverReport has no title")
        # The first is the sender's own (IEC 62056-8-3 clause 14).
        others = [title for title in self.titles if title != titles[0]]
        self.titles = (titles[:1] + others)[:_MAX_TITLES] if source == NEW else others

    def remove(self, registered: "list[tuple[bytes, int]]") -> None:
        gone = dict(registered)
        self.titles = [title for title in self.titles if title not in gone]

    def fitting(self, sdu_size: int, subframes: int) -> "list[bytes]":
        """The titles that can join an SDU without its outgrowing `subframes`."""
        room = subframes * SUBFRAME_SIZE - MAC_OVERHEAD - sdu_size
        return self.titles[: max(0, room) // self._size]
