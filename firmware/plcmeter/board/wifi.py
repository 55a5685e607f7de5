"""The IP wrapper on TCP and UDP, for a board with Wi-Fi."""

import network
from micropython import const

from ..ports.exposure import warning
from ..ports.sockets import Ports

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from ..ports.interfaces import Pushing


class WifiPort:
    """Joins the network in the background, and listens on whatever address it is given."""

    def __init__(self, meter: "Pushing", wifi: "Settings", host: str = "0.0.0.0") -> None:
        self._wlan = network.WLAN(network.STA_IF)
        self._wlan.active(True)
        if wifi["ssid"]:
            self._wlan.connect(wifi["ssid"], wifi["password"])
        self.ports = ports = Ports(host)
        self.poll = ports.poll
        self.stop = ports.close
        try:
            self.port = ports.add_tcp(meter, wifi["port"])
            ports.add_udp(meter, self.port)
            if "dial" in meter.config:  # A board's own loopback has no head-end.
                ports.add_dialler(meter)
        except OSError:
            ports.close()
            raise
        exposed = warning(meter, host)
        if exposed:
            print("plcmeter:", exposed)
