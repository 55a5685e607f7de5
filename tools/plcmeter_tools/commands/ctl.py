"""Give orders to a meter that `serve` or `network` runs with --control.

If the server needs a token, put it in the environment variable PLCMETER_TOKEN.
"""

import argparse
import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Sequence

from plcmeter.interfaces import Json
from plcmeter.trace import format_record

from .. import options
from ..control.client import Client, path, printable
from ..inputs import UserError, parse_json

Reply = dict[str, Json]

_TEXTS = "octet-string", "visible-string", "utf8-string", "bit-string", "date-time", "date", "time"
_WIDEST = 60
_WHOLE = options.number(int, -(1 << 32), 1 << 32)


def _word(text: str) -> str:
    """Something that goes into a path, which would be another path without it."""
    if not text.strip():
        raise argparse.ArgumentTypeError("it is empty")
    return text


def _shared(parser: argparse.ArgumentParser) -> None:
    """These may stand before the verb or after it."""
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add("--port", type=options.number(int, 1, 65535), help="the server's control port")
    add("--host", help="its address (default: 127.0.0.1)")
    add(
        "--meter",
        type=_word,
        help="a name, a system title, or a number from 1 (default: the first)",
    )
    add("--sap", type=_WHOLE, help="the logical device of objects, get, set and push (default: 1)")
    add("--json", action="store_true", help="print the API's reply")
    parser.argument_default = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _shared(parser)
    parser.set_defaults(port=None, host="127.0.0.1", meter=None, sap=None, json=False)
    verbs = parser.add_subparsers(metavar="VERB", required=True)

    def verb(
        method: Callable[["_Ctl"], None],
        name: str = "",
        under: "argparse._SubParsersAction[argparse.ArgumentParser]" = verbs,
    ) -> Callable[..., argparse.Action]:
        text = method.__doc__
        own = under.add_parser(name or method.__name__, help=text, description=text)
        _shared(own)
        own.set_defaults(verb=method)
        return own.add_argument

    verb(_Ctl.status)
    objects, get, set_, push = map(verb, (_Ctl.objects, _Ctl.get, _Ctl.set, _Ctl.push))
    objects("obis", nargs="?", metavar="OBIS", type=_word)
    for add in get, set_:
        add("obis", metavar="OBIS", type=_word)
        add("--attribute", "-a", type=_word, default="2", help="its number or name (default: 2)")
    for add in objects, get, set_:
        add("--class", type=_WHOLE, metavar="N", help="where two classes share the code")
    text = "as in a configuration, or with its unit: 2305, 230.5 V, true, '[1, 2]'"
    set_("words", nargs="+", metavar="VALUE", help=text)
    get("--last", type=_WHOLE, metavar="N", help="of a profile's rows (default: 1000)")
    push(
        "obis",
        nargs="?",
        metavar="OBIS",
        type=_word,
        help="of the push setup (default: the first)",
    )
    verb(_Ctl.event)("code", metavar="CODE", help="0 to 255, or a name such as tamper")
    verb(_Ctl.alarm)("descriptor", metavar="N")
    clock = verb(_Ctl.clock)
    clock("words", nargs="*", metavar="TIME", help="such as 2026-03-29 01:59:00")
    clock("--advance", type=_WHOLE, metavar="SECONDS", help="move it forward, or back")
    verb(_Ctl.wait)("seconds", metavar="SECONDS")
    verb(_Ctl.associations)
    faults = verbs.add_parser("fault", help="add, list and clear faults and quirks")
    _shared(faults)
    actions = faults.add_subparsers(metavar="ACTION", required=True)
    add = verb(_Ctl.fault_add, "add", actions)
    add("name", metavar="NAME")
    add("words", nargs="*", metavar="key=value")
    verb(_Ctl.fault_list, "list", actions)
    verb(_Ctl.fault_clear, "clear", actions)("name", nargs="?", metavar="NAME", type=_word)
    verb(_Ctl.fault_names, "names", actions)
    verb(_Ctl.trace)(
        "action",
        nargs="?",
        choices=("on", "off", "show"),
        help="instead, start or stop recording, or print what has been recorded",
    )
    verb(_Ctl.reset)("--counters", action="store_true", help="also reuse the sent frame counters")


def run(args: argparse.Namespace) -> int:
    if args.port is None:
        raise UserError("--port is missing: give the port from the server's line 'control'")
    if args.sap is not None and args.verb not in (_Ctl.objects, _Ctl.get, _Ctl.set, _Ctl.push):
        raise UserError("--sap goes only with objects, get, set and push")
    args.verb(_Ctl(args))
    return 0


def _table(rows: Iterable[Sequence[object]]) -> None:
    cells = [["-" if cell in (None, "") else printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _short(text: str) -> str:
    return text[:_WIDEST] + "..." * (len(text) > _WIDEST)


def _pairs(entry: Reply) -> str:
    return " ".join(key if value is None else f"{key}={value}" for key, value in entry.items())


def _value(text: str, attribute: Reply) -> Json:
    """JSON if it is; but 1234 for a string is that string, and the server judges 230.0."""
    data, kind = text.encode(errors="replace"), attribute.get("type")
    if text.lstrip()[:1] in ("[", "{", '"'):
        return parse_json(data, "VALUE")
    if attribute.get("secret") and kind == "octet-string" and text.isdigit():
        # It is not printed back, so nobody would notice that 12345678 had been taken for hex.
        raise UserError("""write a secret of digits as '{"text": "1234"}', or as hex: '"1234"'""")
    if kind not in (*_TEXTS, None) and "scaled" not in attribute:
        with contextlib.suppress(UserError):
            return parse_json(data.lower(), "VALUE")
    return text


def _print_attribute(reply: Reply) -> None:
    cut = reply["text"].endswith("...") and "value" in reply
    print(json.dumps(reply["value"]) if cut else printable(reply["text"]))


def _print_status(meters: list[Reply]) -> None:
    lined = any(each["line"] for each in meters)
    rows = [
        ["Meter", "Name", "Time", "Associations", "Faults", *["State", "MAC"] * lined, "Ports"]
    ]
    for each in meters:
        row = [each[key] for key in ("number", "name", "time", "associations", "faults")]
        if lined:
            row += [each["line"]["state"], f"{each['line']['address']:03X}"]
        rows.append([*row, ", ".join(map(" ".join, each["ports"].items()))])
    _table(rows)


def _print_objects(reply: Reply) -> None:
    keys = "sap", "obis", "class", "name"
    rows = [[*map(each.get, keys), _short(each["text"])] for each in reply["objects"]]
    _table([["SAP", "OBIS", "Class", "Name", "Value"], *rows])


def _print_attributes(reply: Reply) -> None:
    keys = "attribute", "name", "type"
    rows = [[*map(each.get, keys), _short(each["text"])] for each in reply["attributes"]]
    _table([["Attribute", "Name", "Type", "Value"], *rows])


def _heading(column: Reply) -> str:
    attribute = f"/{column['attribute']}" * (column["attribute"] != 2)
    return f"{column['obis']}{attribute} {column['unit'] or ''}".strip()


def _print_rows(reply: Reply) -> None:
    _table([list(map(_heading, reply["columns"])), *reply["rows"]])


def _print_associations(reply: Reply) -> None:
    rows = [["Client", "SAP", "Role", "Authentication", "Open"]]
    for each in reply["associations"]:
        state = "pre-established" if each["pre_established"] else each["open"]
        rows.append([*map(each.get, ("client", "sap", "role", "authentication")), state])
    _table(rows)


def _print_faults(reply: Reply) -> None:
    for entry in reply["faults"]:
        name = entry.pop("fault", None) or entry.pop("quirk")
        print(printable(f"{name} {_pairs(entry)}"))


def _print_names(reply: Reply) -> None:
    entries = [each for each in reply["faults"] + reply["quirks"] if not each["problem"]]
    _table([each["name"], _pairs(each["keys"])] for each in entries)


def _print_time(reply: Reply) -> None:
    print(printable(reply["time"] or "no clock"))


class _Ctl:
    """The verbs. Their docstrings are their help."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._client = Client(args.host, args.port)

    def _ask(self, method: str, *parts: object, body: Json = None, **query: object) -> Reply:
        meter = "1" if self._args.meter is None else self._args.meter
        return self._client.ask(method, path("meters", meter, *parts, **query), body)

    def _object(self, method: str, *parts: str, body: Json = None, **query: object) -> Reply:
        query |= {key: vars(self._args)[key] for key in ("sap", "class")}
        return self._ask(method, "objects", *parts, body=body, **query)

    def _show(self, reply: Reply, form: Callable[[Reply], object] = lambda reply: None) -> None:
        if self._args.json:
            print(json.dumps(reply))
        else:
            form(reply)

    def status(self) -> None:
        """list the meters, or the one in --meter"""
        if self._args.meter is None:
            self._show(
                self._client.ask("GET", path("meters")), lambda r: _print_status(r["meters"])
            )
        else:
            self._show(self._ask("GET"), lambda reply: _print_status([reply]))

    def objects(self) -> None:
        """list the objects with their values, or the attributes of one"""
        if self._args.obis is None:
            self._show(self._object("GET"), _print_objects)
        else:
            self._show(self._object("GET", self._args.obis), _print_attributes)

    def get(self) -> None:
        """print an attribute, scaled and with its unit"""
        args = self._args
        reply = self._object("GET", args.obis, args.attribute)
        if "entries" in reply:
            self._show(self._object("GET", args.obis, "rows", last=args.last), _print_rows)
        else:
            self._show(reply, _print_attribute)

    def set(self) -> None:
        """change an attribute, even one that clients cannot, and print it"""
        where = self._args.obis, self._args.attribute
        value = _value(" ".join(self._args.words), self._object("GET", *where))
        self._show(self._object("PUT", *where, body={"value": value}), _print_attribute)

    def event(self) -> None:
        """have an event happen"""
        self._show(self._ask("POST", "event", body={"code": self._args.code}))

    def alarm(self) -> None:
        """report an alarm at each Discover, until it is cleared"""
        self._show(self._ask("POST", "alarm", body={"descriptor": self._args.descriptor}))

    def push(self) -> None:
        """trigger a push"""
        self._show(self._ask("POST", "push", body={"obis": self._args.obis}, sap=self._args.sap))

    def clock(self) -> None:
        """print the time, set it, or move it"""
        given = {"time": " ".join(self._args.words) or None, "advance": self._args.advance}
        body = {key: value for key, value in given.items() if value is not None}
        self._show(self._ask("POST", "clock", body=body), _print_time)

    def wait(self) -> None:
        """let so many seconds pass at once: energy is counted, and profiles fill"""
        self._show(self._ask("POST", "wait", body={"seconds": self._args.seconds}), _print_time)

    def associations(self) -> None:
        """list the clients that may associate, and how many have"""
        self._show(self._ask("GET", "associations"), _print_associations)

    def fault_add(self) -> None:
        """switch on a fault or a quirk"""
        name = self._args.name
        entry = {"fault" if "." in name else "quirk": name}
        for pair in self._args.words:
            key, equals, value = pair.partition("=")
            if not equals or key in entry:
                raise UserError(f"expected each key once, as key=value, got {pair!r}")
            entry[key] = value
        self._show(self._ask("POST", "faults", body=entry))

    def fault_list(self) -> None:
        """list those that are set, with their occasions and how often they fired"""
        self._show(self._ask("GET", "faults"), _print_faults)

    def fault_clear(self) -> None:
        """switch off all of them, or those of one name"""
        name = self._args.name
        self._show(self._ask("DELETE", "faults", *[name] * (name is not None)))

    def fault_names(self) -> None:
        """list those that this meter can show, with their keys and defaults"""
        self._show(self._ask("GET", "faults", "available"), _print_names)

    def trace(self) -> None:
        """follow the trace until Ctrl-C; with --json, as lines that decode reads"""
        action, after = self._args.action, 0
        if action in ("on", "off"):
            self._show(self._ask("PUT", "trace", body={"on": action == "on"}))
            return
        while True:
            reply = self._ask("GET", "trace", after=after, wait=None if action else 20)
            if reply["lost"]:
                print(f"plcmeter: {reply['lost']} records were lost here", file=sys.stderr)
            for record in reply["records"]:
                self._show(record, lambda each: print(printable(format_record(each))))
            sys.stdout.flush()
            if action and not reply["more"]:
                return
            after = reply["next"]

    def reset(self) -> None:
        """put all meters, or the one in --meter, back to their start; --state is kept"""
        body = {"counters": self._args.counters}
        if self._args.meter is None:
            self._show(self._client.ask("POST", path("reset"), body))
        else:
            self._show(self._ask("POST", "reset", body=body))
