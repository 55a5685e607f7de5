"""What is known of a meter. Every source fills this, and leaves alone what it did not see."""

from dataclasses import dataclass, field


@dataclass
class Rights:
    """One client's access_mode on one object, by attribute and by method.

    The modes are those of Association LN version 1 (IEC 62056-6-2 5.3.3): 0 to 6, and 0 to 2.
    """

    attributes: dict[int, int] = field(default_factory=dict)
    methods: dict[int, int] = field(default_factory=dict)
    selectors: dict[int, list[int]] = field(default_factory=dict)  # by attribute


@dataclass
class Object:
    class_id: int
    version: int
    logical_name: bytes
    short_name: int | None = None
    sap: int = 1
    description: str = ""
    # One encoded Data for each attribute from 2 on. A profile's rows are its attribute 2.
    values: dict[int, bytes] = field(default_factory=dict)
    refused: dict[int, int] = field(default_factory=dict)  # the data-access-result, by attribute
    rights: dict[int, Rights] = field(default_factory=dict)  # by client SAP

    @property
    def key(self) -> tuple[int, int, bytes]:
        """Objects of different classes may share a logical name."""
        return self.sap, self.class_id, self.logical_name


@dataclass
class Client:
    """An association. The words are those of the configuration's `associations`."""

    client: int
    sap: int = 1
    naming: str = "LN"  # or "SN", or "LN SN"
    authentication: str = "none"
    secret: bytes | None = None
    ciphering: str = "off"
    # Whether its object list was seen: it then has no right on an object that does not name it.
    listed: bool = False
    counter_object: bytes | None = None  # the Data object that shows its last frame counter
    keys: dict[str, bytes] = field(default_factory=dict)  # if they are not the meter's


@dataclass
class Observed:
    source: str  # in words, for the head of the file
    system_title: bytes | None = None
    partial_profiles: bool = True  # whether it is our choice to lack some of their rows
    conformance: int | None = None  # 24 bits
    max_pdu: int | None = None  # that the meter receives
    block_size: int | None = None  # of the blocks that it sends
    hdlc: dict[str, int] = field(default_factory=dict)  # keys of the configuration's `hdlc`
    keys: dict[str, bytes] = field(default_factory=dict)  # keys of its `security`
    clients: list[Client] = field(default_factory=list)
    objects: list[Object] = field(default_factory=list)
    quirks: list[str | dict[str, str | float]] = field(default_factory=list)  # as configured
    notes: list[str] = field(default_factory=list)  # what could not be carried over

    def find(self, name: bytes, sap: int = 1, class_id: int | None = None) -> Object | None:
        named = (o for o in self.objects if o.logical_name == name and o.sap == sap)
        return next((o for o in named if class_id in (None, o.class_id)), None)

    def note(self, text: str) -> None:
        """`text` is a sentence. It may name an object, but never holds a value or a secret."""
        if text not in self.notes:
            self.notes.append(text)

    def quirk(self, name: str) -> None:
        if name not in self.quirks:
            self.quirks.append(name)
