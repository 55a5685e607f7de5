"""The Wi-Fi port on the host's loopback, with a stand-in for the radio."""

import socket
import sys
from unittest import mock

from plcmeter.meter import Meter
from support.stations import AARQ_PUBLIC


def test_it_joins_the_network_and_serves_the_wrapper(monkeypatch):
    network = mock.Mock()
    monkeypatch.setitem(sys.modules, "network", network)
    from plcmeter.board.wifi import WifiPort

    port = WifiPort(Meter(), {"ssid": "lab", "password": "secret", "port": 0}, "127.0.0.1")
    network.WLAN().connect.assert_called_once_with("lab", "secret")
    with socket.create_connection(("127.0.0.1", port.port), 10) as client:
        client.sendall(bytes.fromhex("000100100001001F" + AARQ_PUBLIC))
        for _ in range(3):
            port.poll(100)
        assert client.recv(100)[8] == 0x61
    port.stop()
