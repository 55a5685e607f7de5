"""Read and Write. A test's name begins with its clause of IEC 62056-5-3."""

from dlms.peer import LONG_VALUE, TEXT, H, octets, opened, without

VALUE = octets(bytes(range(100)))


def write_block(last, number, raw):
    return bytes([6, 1, 7, last, 0, number, 1]) + octets(raw)


def read_block(last, number, raw):
    return bytes([5, 1, 6, last, 0, number, len(raw)]) + raw


def test_7_3_8_read_blocks_have_short_numbers_and_hold_the_whole_list():
    bench = opened(2, pdu=107)
    whole = H("01 00") + LONG_VALUE
    reply = bench.send(H("05 01 02D008"))
    for number in range(1, 10):
        assert reply == H("0C0102 00 00") + bytes([number, 100]) + whole[:100]
        whole = whole[100:]
        reply = bench.send(H("05 01 05 00") + bytes([number]))
    assert reply == H("0C0102 01 000A 06") + whole


def test_6_13_a_block_error_is_one_data_access_error():
    bench = opened(2, pdu=107)
    assert bench.send(H("05 01 050001")) == H("0C 01 0113")
    bench.send(H("05 01 02D008"))
    assert bench.send(H("05 01 050002")) == bench.send(H("05 01 050001")) == H("0C 01 0113")
    bench.send(H("05 01 02D010"))
    assert bench.send(H("05 01 050001")) == H("0C 01 010E")


def test_6_14_request_blocks_are_acknowledged_by_number_or_refused_by_one_error():
    bench = opened(2, dlms={"max_transfer": 64})
    assert bench.send(write_block(0, 1, b"x")) == H("0D 01 020001")
    assert bench.send(write_block(0, 3, b"x")) == H("0D 01 0113")
    assert bench.send(read_block(0, 1, b"x")) == H("0C 01 030001")
    assert bench.send(write_block(0, 2, b"x")) == H("0D 01 0113")
    assert bench.send(write_block(0, 1, bytes(65))) == H("0D 01 01FA")


def test_7_3_9_write_blocks_carry_the_names_and_the_values():
    bench = opened(2)
    raw = H("02 020208 020108 02") + VALUE + H("0900")
    bench.send(write_block(0, 1, raw[:3]))
    assert bench.send(write_block(1, 2, raw[3:])) == H("0D 02 00 010C")
    assert bench.value(TEXT) == VALUE


def test_7_3_8_methods_come_by_read_or_by_write():
    bench = opened(2)
    assert bench.send(H("05 02 04D030 00 1105 04D038 00 00")) == H("0C 02 001105 0000")
    assert bench.send(H("06 01 02D038 01 0F00")) == H("0D 01 00")
    assert bench.send(H("16 01 02D038 01 00")) is None
    raw = H("01 04D030 00") + VALUE
    bench.send(read_block(0, 1, raw[:50]))
    assert bench.send(read_block(1, 2, raw[50:])) == H("0C 01 00") + VALUE
    assert bench.probe.calls == 5


def test_reading_a_method_by_name_does_not_run_it():
    bench = opened(2)
    assert bench.send(H("05 01 02D038")) == H("0C 01 0103")
    assert bench.probe.calls == 0


def test_parameterized_access_selects():
    assert opened(2).send(H("05 01 04D008 01 1105")) == H("0C 01 00 1105")


def test_8_a_service_error_is_for_a_request_that_fails_as_a_whole():
    bench = opened(2, without(2, 11), 100)
    assert bench.send(H("05 03 020108 027000 020109")) == H("0C 03 001107 0104 0104")
    assert bench.send(H("06 01 020100 01 1100")) == H("0D 01 0103")
    assert bench.send(H("05 01 0201")) == H("0E 05 0300")
    assert bench.send(H("06 01 020108 00")) == H("0E 06 0300")
    assert bench.send(H("05 01 02D008")) == H("0E 05 0301")
    assert bench.send(H("16 01 020108 00")) is None
