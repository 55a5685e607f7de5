"""Cloning a live meter."""

import json

import pytest

from clients import outside
from clone import sources
from clone.sources import ENERGY, KEYS, PROFILE, READER, SMALL, clone, everything, objects, serving
from plcmeter.meter import Meter
from plcmeter_tools import presets
from plcmeter_tools.concentrator.reading import Reading
from plcmeter_tools.testing import Feeder
from support.command import plcmeter
from support.modem_pty import Board, terminal

LLS, GMAC = outside.LEVELS["lls"], outside.LEVELS["gmac"]


@pytest.fixture
def keys(monkeypatch):
    for name, key in KEYS.items():
        monkeypatch.setenv("PLCMETER_" + name.upper(), key)


@pytest.mark.parametrize("kind", ["tcp", "hdlc"])
def test_pydlms_sees_the_same_in_its_simulator_and_the_clone(tmp_path, kind):
    with sources.simulator("--client", "32:1:12345678", *["--hdlc"] * (kind == "hdlc")) as port:
        original = everything(port, LLS, kind)
        settings = clone(tmp_path, port, *READER, way="--" + kind)
    with serving(settings, kind == "hdlc") as (_, port):
        assert everything(port, LLS, kind) == original
    assert len(original) > 10


def test_ciphering_with_pydlms_after_reading_its_counter(tmp_path, keys):
    options = "--key", KEYS["encryption_key"], "--auth-key", KEYS["authentication_key"]
    with sources.simulator(*options, "--client", "1:5") as port:
        original = everything(port, GMAC)
        settings = clone(tmp_path, port, "--client", 1, "--counter-object", "0-0:43.1.0.255")
    with serving(settings) as (_, port):
        assert original.items() <= everything(port, GMAC).items()


@pytest.mark.parametrize("naming", ["LN", "SN"])
def test_sha256_and_short_names_with_pydlms(tmp_path, naming):
    options = "--authentication", "hls_sha256", "--password", "0123456789abcdef"
    with sources.simulator("--client", "3:6:0123456789abcdef") as port:
        settings = clone(tmp_path, port, "--client", 3, *options, "--naming", naming)
    assert objects(settings)[PROFILE]["buffer"]
    assert ("short_name" in objects(settings)[PROFILE]) == (naming == "SN")


def test_pydlms_sees_the_same_in_smr5_and_its_clone(tmp_path, keys):
    with serving(presets.expand({"preset": "smr5", "load": {"history_days": 2}})) as (_, port):
        original = [everything(port, level) for level in (GMAC, outside.LEVELS["none"])]
        settings = clone(tmp_path, port, "--client", 1, "--counter-object", "0-0:43.1.0.255")
    with serving(settings) as (_, port):
        assert [everything(port, level) for level in (GMAC, outside.LEVELS["none"])] == original
    recorded = {obj["class_id"] for obj in objects(settings).values() if "class_id" in obj}
    assert len(original[0]) > 400
    assert recorded <= {5, 15}


@pytest.mark.parametrize("naming", ["SN", "both"])
def test_short_names_are_kept(tmp_path, naming):
    with serving(SMALL | {"load": {"history_days": 0}}) as (_, port):
        original = everything(port, LLS, short_names=True)
        settings = clone(tmp_path, port, *READER, "--naming", naming)
    with serving(settings) as (meter, port):
        copied = everything(port, LLS, short_names=True)
    assert {k: v for k, v in original.items() if k[0] != 12}.items() <= copied.items()
    names = [(o.logical_name, o.short_name) for o in Meter(SMALL).model.devices[1].objects[:4]]
    assert [(o.logical_name, o.short_name) for o in meter.model.devices[1].objects[:4]] == names


@pytest.mark.parametrize("naming", ["LN", "SN"])
@pytest.mark.parametrize("level", list(outside.LEVELS)[2:])
def test_every_level_of_security(tmp_path, level, naming):
    entry = outside.LEVELS[level].settings()
    secrets = {"secret": entry["secret"]} | (KEYS if outside.LEVELS[level].control else {})
    (tmp_path / "secrets").write_text(json.dumps(secrets))
    options = [f"--{key}={entry[key]}" for key in ("client", "authentication", "ciphering")]
    with serving(SMALL | {"associations": [entry]}) as (meter, port):
        found = clone(
            tmp_path, port, *options, "--secrets", tmp_path / "secrets", "--naming", naming
        )
    assert objects(found)[ENERGY]["value"] == {"double-long-unsigned": meter.model.get(ENERGY)}
    assert found["associations"][0]["ciphering"] == entry["ciphering"]


def test_sizes_and_conformance_are_kept_and_general_blocks_read(tmp_path):
    dlms = {"conformance": "200014", "max_pdu": 300}
    hdlc = {"max_info_transmit": 200, "max_info_receive": 96, "window_transmit": 3}
    with serving(SMALL | {"dlms": dlms, "hdlc": hdlc}, hdlc=True) as (meter, port):
        settings = clone(tmp_path, port, *READER, way="--hdlc")
    assert dlms.items() <= settings["dlms"].items()
    assert hdlc.items() <= settings["hdlc"].items()
    assert Meter(settings).model.get(PROFILE) == meter.model.get(PROFILE)


@pytest.mark.parametrize(
    "quirks",
    [
        [],
        ["long_aare_length", "range_needs_deviation", "ua_without_windows", "echo"],
        ["aare_trailing_zero", "blocks_of_126", "long_block_length", "range_refuses_deviation"],
        ["range_excludes_start", "service_not_allowed"],
    ],
)
def test_the_clone_gets_the_quirks_that_were_seen(tmp_path, quirks):
    given = [{"quirk": q, "nth": 1} if q == "service_not_allowed" else q for q in quirks]
    with serving(SMALL | {"quirks": given}, hdlc=True) as (_, port):
        settings = clone(tmp_path, port, *READER, way="--hdlc")
    assert sorted(settings.get("quirks", [])) == sorted(quirks)


@pytest.mark.parametrize(
    ("span", "quirks"),
    [
        (("--rows", 5), []),
        (("--from", "2026-01-01T00:00"), []),
        (("--from", "2026-01-01T00:00", "--to", "2026-01-01T01:00"), ["range_needs_deviation"]),
    ],
)
def test_a_span(tmp_path, span, quirks):
    with serving(SMALL | {"quirks": quirks}) as (meter, port):
        settings = clone(tmp_path, port, *READER, *span)
    assert Meter(settings).model.get(PROFILE) == meter.model.get(PROFILE)[-5:]


@pytest.mark.parametrize("way", ["--tcp", "--hdlc"])
def test_several_logical_devices(tmp_path, way):
    devices = [
        {"sap": sap, "objects": [{"class": "register", "obis": ENERGY, "value": {"long": sap}}]}
        for sap in (1, 17)
    ]
    clients = [{"client": 16, "sap": sap, "role": "reader"} for sap in (1, 17)]
    original = {"llc": [], "logical_devices": devices, "associations": clients}
    with serving(original, hdlc=way == "--hdlc") as (_, port):
        model = Meter(clone(tmp_path, port, "--sap", "1,17", way=way)).model
    assert [model.get(ENERGY, sap=sap) for sap in (1, 17)] == [1, 17]


def test_the_load_carries_on(tmp_path):
    with serving(SMALL) as (original, port):
        meter = Meter(clone(tmp_path, port, *READER, "--carry-on"))
    rows = original.model.get(PROFILE)
    assert meter.model.get(ENERGY) == original.model.get(ENERGY)
    meter.poll(3600)
    later = meter.model.get(PROFILE)
    assert later[:-4] == rows
    assert rows[-1][1] < later[-4][1] < later[-1][1] == meter.model.get(ENERGY)


def test_it_only_reads_and_carries_on_past_refusals_and_losses(tmp_path):
    faults = [{"fault": "dlms.error", "object": ENERGY, "result": 11}]
    faults += [{"fault": "dlms.drop", "nth": 7}]
    tags = set()
    with serving(SMALL | {"faults": faults}) as (meter, port):
        meter.env.trace.sink = lambda record: None
        meter.env.trace.sink.apdu_tap = type(
            "Tap", (), {"note": lambda _, __, way, ___, ____, apdu, *rest: tags.add(apdu[0])}
        )()
        settings = clone(tmp_path, port, *READER, "--timeout", 1)
    assert tags == {0x60, 0x62, 0xC0}
    assert objects(settings)[ENERGY]["refused"] == {"2": 11, "3": 11}
    assert Meter(settings).model.get(PROFILE) == meter.model.get(PROFILE)


def test_a_run_that_failed_keeps_what_it_read_and_resumes(tmp_path):
    path = tmp_path / "clone.json"
    with serving(SMALL | {"faults": [{"fault": "dlms.abort", "object": PROFILE}]}) as (
        meter,
        port,
    ):
        result = sources.run(path, port, *READER)
        assert result.status == 1
        assert f"{PROFILE} attribute 2 was not read: the meter broke off" in path.read_text()
        assert sources.run(path, port, *READER).refused("give --resume")
        assert sources.run(path, port, "--resume").refused("another address or client")
        energy = meter.model.get(ENERGY)
        meter.faults.clear()
        meter.poll(900)
        assert sources.run(path, port, *READER, "--resume").status == 0
    copy = Meter(json.loads(path.read_text()))
    assert copy.model.get(ENERGY) == energy != meter.model.get(ENERGY)
    assert copy.model.get(PROFILE) == meter.model.get(PROFILE)


def test_an_interruption_keeps_what_was_read(tmp_path, monkeypatch):
    get = Reading.get

    def interrupted(self, class_id, *rest):
        if class_id == 7:
            raise KeyboardInterrupt
        return get(self, class_id, *rest)

    path = tmp_path / "clone.json"
    with serving(SMALL) as (meter, port):
        with monkeypatch.context() as patch:
            patch.setattr(Reading, "get", interrupted)
            assert sources.run(path, port, *READER).status == 130
        assert Meter(json.loads(path.read_text())).model.get(ENERGY) == meter.model.get(ENERGY)
        assert sources.run(path, port, *READER, "--resume").status == 0
    assert Meter(json.loads(path.read_text())).model.get(PROFILE) == meter.model.get(PROFILE)


def test_a_wrong_password_is_tried_once_and_nothing_is_overwritten_unasked(tmp_path):
    path, records = tmp_path / "clone.json", []
    with serving(SMALL) as (meter, port):
        meter.env.trace.sink = records.append
        result = sources.run(path, port, "--client", 32, "--password", "wrong")
        assert (result.status, result.err.count("\n")) == (1, 1)
        assert "authentication-failure" in result.err
        assert sum("wrong password" in str(record) for record in records) == 1
        assert not list(tmp_path.iterdir())
        path.write_text("mine")
        assert sources.run(path, port).refused("--force")
    assert path.read_text() == "mine"


def test_on_a_serial_port(tmp_path):
    from ports.served import Served

    with Served("--pty", settings=SMALL) as served:
        result = plcmeter("clone", "--serial", served.port("pty"), *READER, "-o", tmp_path / "c")
    assert result.status == 0, result.err
    assert len(objects(json.loads((tmp_path / "c").read_text()))[PROFILE]["buffer"]) >= 96


@pytest.mark.parametrize("llc", ["connectionless", "hdlc"])
def test_through_the_modem(tmp_path, llc):
    config = {key: SMALL[key] for key in ("load", "logical_devices")}
    feeder = Feeder({"config": config, "meters": [{}], "read": None}, fidelity="subframe")
    with terminal(Board(feeder, 0)) as name:
        options = "--llc", llc, "--max-credit", 0, "--rows", 3, "-o", tmp_path / "c"
        result = plcmeter("clone", "--modem", name, *READER, *options)
    assert result.status == 0, result.err
    assert len(objects(json.loads((tmp_path / "c").read_text()))[PROFILE]["buffer"]) == 3
