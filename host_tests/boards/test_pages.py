"""The pages of bytecode that a Pico runs from flash."""

from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.deploy.imports import closure


def entries(page):
    at = 16
    while length := int.from_bytes(page[at : at + 4], "little"):
        yield page[at + 4 : at + 4 + length]
        at += 4 + length + -length % 4


def test_pages_hold_the_modules_own_bytes_under_a_new_stamp():
    bundle = Bundle("pico", {})
    files, again = bundle.files(), bundle.files()
    found = [files[name] for name in files if name.startswith("lib/pages/") and name[-1].isdigit()]
    assert {len(page) for page in found} == {4096}
    assert len({page[:12] for page in found}) == 1
    assert found[0][:12] != again["lib/pages/0"][:12]
    compiled = b"".join(data for name, data in files.items() if name.endswith(".mpy"))
    codes = sorted(code for page in found for code in entries(page))
    assert len(codes) > 500
    assert all(code in compiled for code in codes)
    assert not any(b.startswith(a) for a, b in zip(codes, codes[1:], strict=False))
    assert b"no such selector\0" in codes


def test_a_module_comes_after_those_that_it_imports():
    order = closure(["plcmeter.link.mac"])
    expected = [
        "plcmeter",
        "plcmeter.codec.checksums",
        "plcmeter.link.mac_frame",
        "plcmeter.link.mac",
    ]
    assert [name for name in order if name in expected] == expected
