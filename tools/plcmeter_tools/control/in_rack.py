"""The meters of a rack under control, for `serve` and the fixtures."""

from plcmeter.interfaces import Store
from plcmeter.meter import Meter
from plcmeter.ports.sockets import describe

from ..serving.rack import Place, Rack
from .controlled import Controlled


class _InRack:
    def __init__(self, rack: Rack, place: Place) -> None:
        self._rack = rack
        self._place = place
        self.keeps_state = bool(place.entry["state"])

    @property
    def meter(self) -> Meter:
        return self._place.meter

    def glance(self) -> Meter:
        return self.meter

    def addresses(self) -> dict[str, str]:
        host = self._rack.plan["host"]
        return {
            kind: describe((host, port)) if isinstance(port, int) else port
            for kind, port in self._place.ports.items()
        }

    def line(self) -> None:
        """It is on no power line."""

    def wait(self, seconds: int) -> None:
        self.meter.poll(self.meter.env.now + seconds)

    def replace(self, store: Store) -> None:
        self._place.store = store
        self._rack.replace(self._place)


def of_rack(rack: Rack) -> list[Controlled]:
    return [Controlled(_InRack(rack, place), i) for i, place in enumerate(rack.places, 1)]
