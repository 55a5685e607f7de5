"""Who is let in, what is too large, and what is never shown."""

import json
import socket

import pytest

from clients import outside as o
from control.rig import ENERGY, MESSAGE, Api, controlled, with_objects
from plcmeter_tools.control.api import MAX_BODY
from plcmeter_tools.control.guard import Guard, Refused
from plcmeter_tools.control.server import ControlServer
from ports.served import GET_NAME, NAME_REPLY, Peer

TOKEN = "0123456789abcdef"
VALUE = f"objects/{ENERGY}/2"


@pytest.fixture(scope="module")
def api():
    with controlled() as api:
        yield api


@pytest.mark.parametrize(
    "headers, status",
    [
        ({"Host": "localhost:9"}, 200),  # as through a tunnel
        ({"Host": "[::1]:9", "Origin": "http://[::1]:9"}, 200),
        ({"Content-Type": "application/json; charset=utf-8"}, 200),
        ({"Host": "site.example"}, 403),
        ({"Host": "127.0.0.1.site.example"}, 403),
        ({"Host": "site.example@localhost"}, 403),
        ({"Host": "["}, 403),
        ({"Origin": "http://site.example"}, 403),
        ({"Origin": "http://127.0.0.1:9"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
def test_no_web_site_can_give_an_order(api, headers, status):
    api.set(ENERGY, 1)
    response = api.raw("PUT", VALUE, '{"value": 2}', headers)
    assert (response.status, api.get(VALUE)["value"]) == (status, 2 if status == 200 else 1)
    assert "default-src 'none'" in response.getheader("Content-Security-Policy")
    assert not response.getheader("Access-Control-Allow-Origin")


def test_beyond_loopback_the_token_is_needed_whatever_the_name():
    with pytest.raises(ValueError, match="token"):
        Guard("0.0.0.0", None)
    guard = Guard("0.0.0.0", TOKEN)
    good = {"Host": "meters:8080", "Authorization": f"Bearer {TOKEN}"}
    guard.check(good, True)
    guard.check({"Host": "meters:8080"}, False)
    wrong = "", TOKEN, f"Basic {TOKEN}", f"Bearer {TOKEN[:-1]}", "Bearer \udcff\xe9"
    for change in [{"Origin": "http://site.example"}, *({"Authorization": w} for w in wrong)]:
        with pytest.raises(Refused):
            guard.check(good | change, True)


def test_a_token_is_made_up_for_an_address_beyond_loopback(monkeypatch, capsys):
    listener = socket.create_server(("127.0.0.1", 0))
    monkeypatch.setattr(socket, "create_server", lambda *args, **keys: listener)
    server = ControlServer("0.0.0.0", 0)
    try:
        server.start("serve", [], None)
        server.announce()
        token, api = capsys.readouterr().err.split()[-1], Api(server.port)
        assert len(token) == 32
        for path in "/api/meters", "/api/meters/1/trace", "/api/other", "/%61pi/meters":
            assert api.raw("GET", path).status == 401
        assert api.ctl("status").refused("PLCMETER_TOKEN")
        monkeypatch.setenv("PLCMETER_TOKEN", token)
        assert api.ctl("status").status == 0
    finally:
        server.close()


@pytest.mark.parametrize(
    "data, status, cause",
    [
        (b'{"value": 5}'.ljust(MAX_BODY), 200, ""),
        (iter([b" " * MAX_BODY, b"{}"]), 413, "larger"),
        (b'{"value": ' + b"[" * 30000, 400, "nested too deeply"),
        (b'{"value": ' + b"9" * 30000 + b"}", 400, "too long"),
        (b'{"value": 5', 400, "not JSON"),
        (b'{"value": "\xff"}', 400, "UTF-8"),
    ],
    ids=range(6),
)
def test_the_limits_of_a_body(api, data, status, cause):
    response = api.raw("PUT", VALUE, data)
    assert response.status == status and cause in json.loads(response.data).get("error", "")


def test_a_long_body_is_refused_before_it_comes(api):
    assert api.raw("PUT", VALUE, None, {"Content-Length": str(10**12)}).status == 413


def test_what_is_not_http_or_never_ends_holds_up_nobody(api, capfd):
    half = f"PUT /api/meters/1/{VALUE} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n"
    with Peer(api.port) as noise, Peer(api.port) as slow, Peer(api.served.port) as peer:
        slow.send(half.encode() + b"Content-Type: application/json\r\n\r\n{")
        noise.send(bytes(range(256)))
        assert b" 400 " in noise.recv()
        assert api.get("")["number"] == 1 and peer.associate().ask(GET_NAME) == NAME_REPLY
    assert api.get("") and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("path", ["/../api.py", "/%2e%2e/api.py", "/page/../../guard.py"])
def test_only_the_pages_files_are_served(api, path):
    assert api.raw("GET", path).status == 404


PORT, MODEM, LOG = "0-0:20.0.0.255", "0-0:25.4.0.255", "0-0:99.9.0.255"
OLD, NEW, PIN, NEW_PIN = b"optical1", b"optical2", 54321, 43210
READABLE = {"access": {"manager": {"pass_p1": "read_write"}}}
SECRETIVE = with_objects(
    {"class": "local_port_setup", "obis": PORT, "pass_p1": OLD.hex()} | READABLE,
    {"class": "gprs_setup", "obis": MODEM, "pin_code": PIN},
    {
        "class": "profile_generic",
        "obis": LOG,
        "capture_objects": [[19, PORT, 7, 0], [45, MODEM, 3, 0]],
    },
    associations=[o.LEVELS[name].settings() for name in ("lls", "gmac", "md5")],
)


def test_no_route_shows_a_key_or_a_password():
    new_key, shown = bytes(range(100, 116)), []
    with controlled(SECRETIVE) as api:
        api("PUT", "trace", {"on": True})
        with o.DlmsCosem("tcp", api.served.port, o.LEVELS["lls"]).session():
            pass
        with o.Pydlms("tcp", api.served.port, o.LEVELS["md5"]).session():
            pass
        with o.DlmsCosem("tcp", api.served.port, o.LEVELS["gmac"]).session() as peer:
            port, modem, log = "0.0.20.0.0.255", "0.0.25.4.0.255", "0.0.99.9.0.255"
            peer._act(7, log, 2, b"\x0f\0")
            assert (peer.read(19, port, 7), peer.read(45, modem, 3)) == (OLD, PIN)
            peer.client.set(peer._attribute(19, port, 7), b"\x09\x08" + NEW)
            peer.client.set(peer._attribute(45, modem, 3), b"\x12" + NEW_PIN.to_bytes(2, "big"))
            assert peer.read(7, log, 2) == [[OLD, PIN]] and peer.read(19, port, 7) == NEW
            peer.change_key(new_key)
        shown += [
            api.set(PORT, {"text": NEW.decode()}, 8),
            api.set("0-0:40.0.1.255", OLD.hex(), 7),
        ]
        shown.append(api("PUT", f"objects/{PORT}/9", {"value": NEW.decode()}, 400))
        shown += [api.get(path) for path in ("/api/meters", "objects", "associations")]
        shown += [api.get(f"objects/{each['obis']}") for each in api.served.objects()]
        shown += [api.get(f"objects/{LOG}/rows"), api.get(f"objects/{MODEM}/3")]
        records = api.get("trace")["records"]
        shown += records + [api("POST", "/api/decode", record) for record in records]
    assert sum("XX" in record.get("plain", "") for record in records) > 5
    for record in records:  # Cipher text could hold two given bytes by chance.
        assert not any(f"12{pin:04X}" in record.get("plain", "") for pin in (PIN, NEW_PIN))
    text = json.dumps(shown).upper()
    assert f": {PIN}" not in text and f": {NEW_PIN}" not in text and f'"{PIN}"' not in text
    keys = o.KEY, o.AUTHENTICATION_KEY, o.MASTER_KEY, new_key
    for secret in (*keys, OLD, NEW, o.SECRET):
        assert secret.hex().upper() not in text and secret.decode("latin-1").upper() not in text
    assert b"12345678".hex() not in text.replace(b"0000012345678".hex(), "")


def test_a_clients_text_cannot_drive_the_terminal(api):
    text = "\x1b]0;title\x07\x9b2J\u202e\r\n"
    for value in {"utf8-string": text}, {"text": text}, {"array": [{"utf8-string": text}] * 40}:
        api.set(MESSAGE, value)
        for verb in (
            ["objects"],
            ["objects", MESSAGE],
            ["get", MESSAGE],
            ["get", MESSAGE, "--json"],
        ):
            result = api.ctl(*verb)
            assert result.status == 0 and result.out.replace("\n", "").isprintable()
    assert api.ctl("fault", "add", "dlms.drop", "\x1b[2J=1").err[:-1].isprintable()
