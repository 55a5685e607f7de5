"""The benchmark runs. Its figures are not judged here."""

from unittest import mock

import pytest

from plcmeter_tools.bench import throughput
from ports.served import Served


def test_it_compares_both_servers_plain_and_ciphered():
    rows = throughput.measure(0.01)
    assert [row.unit for row in rows] == ["/s", "/s", "times"] * 2
    assert all(row.value > 0 and row.interval[0] < row.value < row.interval[1] for row in rows)


def test_it_does_without_the_simulator():
    with mock.patch("importlib.util.find_spec", return_value=None):
        rows = throughput.measure(0.01)
    assert [row.name for row in rows] == ["plain GET, plcmeter", "ciphered GET, plcmeter"]


def test_it_measures_what_a_control_port_costs():
    (row,) = throughput.measure_control(0.01, 2)
    assert row.unit == "times" and row.value > 0


def test_it_measures_many_meters():
    rows = throughput.measure_many(0.01, [3])
    assert [row.unit for row in rows] == ["s", "/s", "s", "/s", "KB"]


def test_a_refusal_does_not_count_as_an_answer():
    with Served("--tcp", 0) as served:
        client = throughput._Client(served.port("tcp"), False)
        with client.socket, pytest.raises(RuntimeError, match="answered"):
            throughput._rate([client], 0.01)
