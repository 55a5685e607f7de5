"""The topology and the slot timeline, drawn with matplotlib."""

from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from plcmeter.link import mac_frame
from plcmeter.link.connectionless import CIASE_LSAP, REPORT_LSAP
from plcmeter.link.dialect import translation
from plcmeter.phy import PSDU_SIZE
from plcmeter.station import ci_pdu as ci
from plcmeter.trace import Trace

from .feeder import Feeder
from .table import repeats

# Okabe and Ito's colours, which stay apart for the colour-blind.
_COLOURS = "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"
_MOST_LABELS = 60
_DPI = 100

_KINDS = {
    ci.DISCOVER: "Discover",
    ci.DISCOVER_REPORT: "DiscoverReport",
    ci.REGISTER: "Register",
    ci.PING_REQUEST: "Ping",
    ci.PING_RESPONSE: "Ping",
    ci.REPEATER_CALL: "RepeaterCall",
    ci.CLEAR_ALARM: "ClearAlarm",
}
_PATTERN, _OTHER = "sub-slot pattern", "DLMS"
_KIND_COLOURS = {
    "Discover": "#0072B2",
    "DiscoverReport": "#009E73",
    "Register": "#E69F00",
    "Ping": "#CC79A7",
    "RepeaterCall": "#D55E00",
    _PATTERN: "#000000",
    "ClearAlarm": "#56B4E9",
    _OTHER: "#666666",
}


def _figure(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height), _DPI, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _plain(name: str) -> str:
    return name.replace("$", r"\$")


def _marker(shape: str, colour: str, label: str, hollow: bool = False) -> Line2D:
    face = "white" if hollow else colour
    return Line2D([], [], ls="", marker=shape, color=colour, mfc=face, label=label)


def draw_topology(feeder: Feeder, path: str | Path) -> None:
    """Each branch on a row, with the meters at their loss from its concentrator."""
    wiring, records = feeder.scenario.wiring, feeder.records
    points: dict[int, tuple[float, int]] = {}
    cables, row = [], -1
    for index in wiring.order:
        place = wiring.places[index]
        row += place.parent is None or wiring.children[place.parent][0] != index
        if place.parent is None:
            points[index] = 0, row
        else:
            x, y = points[place.parent]
            points[index] = x + place.loss, row
            cables.append([(x, y), (x, row), points[index]])
    labelled = len(points) <= _MOST_LABELS
    figure, axes = _figure(9, min(1.6 + (0.55 if labelled else 0.2) * (row + 1), 16))
    axes.add_collection(LineCollection(cables, colors="#999999", linewidths=1, zorder=1))
    for one, other, loss in wiring.crosstalk:
        (x1, y1), (x2, y2) = points[one], points[other]
        axes.plot((x1, x2), (y1, y2), ":", color="#999999", zorder=1)
        axes.text((x1 + x2) / 2, (y1 + y2) / 2, f" {loss:g} dB", size=8, color="#666666")

    owners = {concentrator: name for name, concentrator in feeder.concentrators.items()}
    groups: dict[tuple[str, str], list[tuple[float, int]]] = {}
    hops = set()
    for index, place in enumerate(wiring.places):
        label, style = place.name, ("x", _COLOURS[5])
        if place.parent is None:
            style = "s", "black"
        elif record := records.get(place.name):
            count = record.concentrator.hops[record.address]
            hops.add(count)
            style = "D" if repeats(feeder, place.name) else "o", _COLOURS[count - 1]
            label += f" ({owners[record.concentrator]})" * (len(owners) > 1)
        groups.setdefault(style, []).append(points[index])
        if labelled or place.parent is None:
            axes.annotate(
                _plain(label),
                points[index],
                (0, 8),
                textcoords="offset points",
                ha="center",
                size=8,
            )
    for (shape, colour), members in groups.items():
        xs, ys = zip(*members, strict=True)
        size = 48 if labelled else 12 if shape == "o" else 30
        axes.scatter(xs, ys, size, colour, marker=shape, zorder=2)

    handles = [_marker("o", _COLOURS[n - 1], f"{n} hop" + "s" * (n > 1)) for n in sorted(hops)]
    handles += [_marker("D", "black", "repeater", True), _marker("s", "black", "concentrator")]
    if len(records) < len(feeder.meters):
        handles.append(_marker("x", _COLOURS[5], "not registered"))
    figure.legend(handles=handles, loc="outside upper center", ncols=6, frameon=False, fontsize=9)
    axes.set(xlabel="Cable loss from the concentrator, dB", yticks=[], ylim=(row + 0.5, -0.7))
    axes.spines["left"].set_visible(False)
    figure.savefig(path)


@dataclass
class _Bar:
    place: int
    slot: int
    slots: float
    kind: str
    repeated: bool


class Timeline:
    """Records what is sent in `slots`, from now on, to draw it later."""

    def __init__(self, feeder: Feeder, slots: range) -> None:
        self.bars: list[_Bar] = []
        self._feeder = feeder
        self._slots = slots
        feeder.medium.on_burst = self._record

    def _record(self, slot: int, place: int, burst: bytes) -> None:
        if slot >= self._slots.stop or slot + len(burst) // PSDU_SIZE < self._slots.start:
            return
        if len(burst) < PSDU_SIZE:
            self.bars.append(_Bar(place, slot, 0.4, _PATTERN, False))
            return
        burst = translation(self._feeder.scenario.common["mac"], outward=False)(slot, burst)
        reassembler = mac_frame.Reassembler(Trace(), int.from_bytes(burst[:2], "big"))
        for offset in range(len(burst) // PSDU_SIZE):
            if data := reassembler.add(slot + offset, burst[offset * PSDU_SIZE :][:PSDU_SIZE]):
                count, credits, sdu = len(data) // mac_frame.SUBFRAME_SIZE, data[2], data[7:]
                ciase = CIASE_LSAP in sdu[1:3] or REPORT_LSAP in sdu[1:3]
                kind = _KINDS.get(sdu[3], _OTHER) if ciase else _OTHER
                repeated = credits >> 2 & 7 < credits >> 5
                self.bars.append(_Bar(place, slot + offset + 1 - count, count, kind, repeated))

    def draw(self, path: str | Path) -> None:
        """A row for each station that sent, with its repetitions paler."""
        wiring = self._feeder.scenario.wiring
        senders = {bar.place for bar in self.bars}
        every = len(wiring.places) <= _MOST_LABELS
        order = [place for place in wiring.order if every or place in senders]
        rows = {place: row for row, place in enumerate(order)}
        figure, axes = _figure(11, 1.5 + 0.2 * min(len(rows), _MOST_LABELS))
        boxes, colours = [], []
        for bar in self.bars:
            left, right, y = bar.slot, bar.slot + bar.slots, rows[bar.place]
            boxes.append([(left, y - 0.4), (right, y - 0.4), (right, y + 0.4), (left, y + 0.4)])
            colours.append(_KIND_COLOURS[bar.kind] + "55" * bar.repeated)
        axes.add_collection(PolyCollection(boxes, facecolors=colours, linewidths=0))
        named = order[:: len(order) // _MOST_LABELS + 1]
        names = [_plain(wiring.places[place].name) for place in named]
        axes.set_yticks([rows[place] for place in named], names, size=8)
        medium, first = self._feeder.medium, self._slots.start
        axes.set_xlim(first, max(min(self._slots.stop, medium.slot + 1), first + 1))
        axes.set(xlabel=f"Slot of {medium.slot_seconds * 1000:g} ms", ylim=(len(rows), -1))
        axes.grid(axis="y", color="#EEEEEE")
        axes.set_axisbelow(True)
        kinds = {bar.kind for bar in self.bars}
        handles = [Patch(fc=c, label=kind) for kind, c in _KIND_COLOURS.items() if kind in kinds]
        if any(bar.repeated for bar in self.bars):
            handles.append(Patch(fc="#66666655", label="paler: a repetition"))
        figure.legend(
            handles=handles, loc="outside upper center", ncols=9, frameon=False, fontsize=8
        )
        figure.savefig(path)
