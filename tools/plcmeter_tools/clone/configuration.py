"""From an observed meter to a configuration.

Each object gets the first of its forms that, in a trial meter, gives back the bytes observed.
The last form, "recorded", always does.
"""

import copy
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from plcmeter import config
from plcmeter.config import classes, objects
from plcmeter.cosem.class_ids import (
    ASSOCIATION_LN,
    ASSOCIATION_SN,
    CLOCK,
    DATA,
    PROFILE_GENERIC,
    SECURITY_SETUP,
)
from plcmeter.cosem.clock import Clock
from plcmeter.cosem.model import VALUE, AccessError, CosemObject, Model
from plcmeter.cosem.notation import obis_text
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.trace import Drop

from ..inputs import UserError
from . import forms, rights, sections, values
from .observed import Object, Observed
from .sections import COUNTER, CURRENT, SETUP

if TYPE_CHECKING:
    from plcmeter.config.objects import Converted
    from plcmeter.interfaces import Settings

MAX_OBJECTS = 2000
_S_FSK = {bytes((0, 0, 26, number, 0, 255)) for number in (0, 1, 2, 3, 5, 6)}
_RESERVED = 0xE000
_CURRENT_SN = ASSOCIATION_SN, 0xFA00
_SECRET = 7  # of Association LN
_CLOCK_STATUS = 4
_BUILT_IN: "Settings" = {"class": "built in"}  # The meter adds it by itself.
_SOLAR = 4000
# By class, the attributes that the load model computes.
_DRIVEN = {"measurement": (VALUE,), "demand_register": (VALUE, 3, 6, 7)}


@dataclass
class _Plan:
    obj: Object
    meter: Observed
    forms: "list[Settings]"  # those still to try, before "recorded"
    why: str = ""  # the last of them failed
    converted: "Converted | None" = None  # the present form

    @property
    def form(self) -> "Settings":
        if not self.forms:
            self.forms.append(forms.recorded(self.obj, self.meter))
        return self.forms[0]

    @property
    def is_recorded(self) -> bool:
        return bool(self.form["class"] == "recorded")

    def fail(self, why: str) -> bool:
        """Whether there is another form."""
        if self.is_recorded:
            return False
        self.forms.pop(0)
        self.why, self.converted = why, None
        return True


def _names(objs: list[Object]) -> str:
    return ", ".join(obis_text(obj.logical_name) for obj in objs)


def _tidy(meter: Observed) -> None:
    """Take out what no configuration can hold."""
    seen: dict[tuple[int, int, bytes], Object] = {}
    for obj in meter.objects:
        name = obis_text(obj.logical_name)
        if obj.logical_name == CURRENT or (obj.class_id, obj.short_name) == _CURRENT_SN:
            meter.note("The current association is plcmeter's own, so its object list may differ.")
            continue
        if obj.class_id == ASSOCIATION_SN and not obj.values:
            meter.note(f"The Association SN {name} is left out: nothing of it was read.")
            continue
        seen.setdefault(obj.key, obj)
        if obj.class_id == ASSOCIATION_LN:
            obj.values.pop(_SECRET, None)
        for index, value in list(obj.values.items()):
            if not (1 < index <= forms.MOST_MEMBERS and values.sound(value)):
                del obj.values[index]
                if index != 1:
                    meter.note(f"{name} attribute {index} is left out: plcmeter cannot hold it.")
        obj.refused = {i: code for i, code in obj.refused.items() if i not in obj.values and i > 1}
    meter.objects = list(seen.values())
    if not meter.objects:
        raise UserError("no object was found, so there is nothing to clone")
    for sap in {obj.sap for obj in meter.objects}:
        if sum(obj.sap == sap for obj in meter.objects) > MAX_OBJECTS:
            raise UserError(f"logical device {sap} has more than {MAX_OBJECTS} objects")


class _Unstarted(Model):
    def start(self, objects: list[CosemObject]) -> None:
        for obj in reversed(objects):
            if isinstance(obj, Clock):
                self.clock = obj


class _Cloner:
    def __init__(self, meter: Observed, general: "Settings", carry_on: bool) -> None:
        self.meter = meter
        self.general = general
        names = {obj.logical_name for obj in meter.objects}
        self.general["mac"] = {"objects": names >= _S_FSK}
        self.general["dlms"]["numbered_associations"] = False
        if carry_on:
            phases = 3 if any(n[0] == 1 and 41 <= n[2] <= 80 for n in names) else 1
            export = meter.find(bytes((1, 0, 2, 8, 0, 255)))
            solar = _SOLAR * bool(export and any(export.values.get(VALUE, b"")[1:]))
            self.general["load"] = {"phases": phases, "solar": solar, "history_days": 0}
        self.defaults = config.load(self.general)
        self.exact_entries = not (carry_on or meter.partial_profiles)
        self.plans: list[_Plan] = []
        firsts: dict[tuple[int, bytes], Object] = {}
        for obj in meter.objects:
            if firsts.setdefault((obj.sap, obj.logical_name), obj) is obj:
                self.plans.append(_Plan(obj, meter, self._forms(obj, carry_on)))
            else:
                self.plans.append(_Plan(obj, meter, [], "a code that another object has too"))

    def _forms(self, obj: Object, carry_on: bool) -> "list[Settings]":
        if obj.logical_name in _S_FSK and self.general["mac"]["objects"]:
            return [_BUILT_IN]
        own = {(DATA, client.counter_object or COUNTER) for client in self.meter.clients}
        own |= {(DATA, COUNTER), (SECURITY_SETUP, SETUP)}
        if (obj.class_id, obj.logical_name) in own and sections.keyed(self.meter):
            return [_BUILT_IN]
        return forms.behaving(obj, self.meter, carry_on)

    def _sample(self, plan: _Plan) -> CosemObject | None:
        """An object of the first form whose keys are good, with no rights of its own."""
        while plan.form is not _BUILT_IN:
            try:
                plan.converted = plan.converted or objects.convert(plan.form, self.defaults)
            except config.ConfigError as error:
                if not plan.fail(f"its {error.key}"):
                    raise
                continue
            cls, name, _, _, options = plan.converted
            sample: CosemObject = cls(name)
            if plan.is_recorded:
                vars(sample).update(options)
            return sample
        return None

    def _screen(self) -> bool:
        """Fail all forms whose values a class refuses. A meter would name only the first."""
        plans = [plan for plan in self.plans if self._sample(plan)]
        devices: dict[int, list[Converted]] = {}
        for plan in plans:
            cls, name, _, given, options = plan.converted or []
            devices.setdefault(plan.obj.sap, []).append([cls, name, 0, given, options])
        listed = [{"sap": sap, "objects": own} for sap, own in devices.items()]
        model = _Unstarted(self.defaults | {"logical_devices": listed}, Environment())
        failed = False
        for plan in plans:
            ours = _counterpart(plan.obj, model)
            # A load profile gets its final class only in a whole meter.
            if not ours or plan.is_recorded or plan.form["class"] == "load_profile":
                continue
            if not model.clock and classes.needs_clock(ours):
                failed |= plan.fail("a meter without a clock")
                continue
            for index in sorted(ours.values):
                try:
                    ours.check(None, index, ours.get(index))
                except AccessError:
                    failed |= plan.fail(f"its {ours.ATTRIBUTES[index - 2][0]}")
                    break
        return failed

    def _part_short_names(self, samples: list[CosemObject | None]) -> None:
        """Our classes leave room for their methods, which the original may not."""
        named = [i for i, p in enumerate(self.plans) if p.obj.short_name is not None]
        named.sort(key=lambda i: (self.plans[i].obj.sap, self.plans[i].obj.short_name))
        for i, following in zip(named, [*named[1:], None], strict=False):
            plan, after = self.plans[i], None if following is None else self.plans[following].obj
            start = plan.obj.short_name or 0
            end = (after.short_name or 0) if after and after.sap == plan.obj.sap else _RESERVED
            while (ours := samples[i]) and start < _RESERVED:
                if start + ours.span() <= min(end, _RESERVED):
                    break
                if not plan.fail("the room between its short names"):
                    self.meter.note(f"{_names([plan.obj])} has a new short name: it overlapped.")
                    plan.obj.short_name = None
                    del plan.form["short_name"]
                    break
                samples[i] = self._sample(plan)

    def _settings(self) -> "tuple[Settings, list[list[_Plan]]]":
        samples = [self._sample(plan) for plan in self.plans]
        self._part_short_names(samples)
        entries = [dict(plan.form) for plan in self.plans]
        associations = []
        for client in self.meter.clients:
            modes = [
                (entry, ours, rights.wanted(plan.obj, ours, client, plan.is_recorded))
                for plan, ours, entry in zip(self.plans, samples, entries, strict=True)
                if ours and plan.obj.sap == client.sap
            ]
            by_role = {
                role: [rights.departures(o, m, rights.Asker(0, role)) for _, o, m in modes]
                for role in rights.ROLES
            }
            role = min(by_role, key=lambda role: sum(map(len, by_role[role])))
            associations.append(sections.association(client, role))
            for (entry, _, _), access in zip(modes, by_role[role], strict=True):
                if access:
                    entry.setdefault("access", {})[str(client.client)] = access
        devices, places = [], []
        for sap in sorted({c.sap for c in self.meter.clients}):
            own = [i for i, p in enumerate(self.plans) if p.obj.sap == sap and samples[i]]
            devices.append({"sap": sap, "objects": [entries[i] for i in own]})
            places.append([self.plans[i] for i in own])
        return self.general | {"associations": associations, "logical_devices": devices}, places

    def _difference(self, plan: _Plan, trial: Meter) -> str:
        """What the trial meter's object has that the original had not."""
        obj, ours = plan.obj, _counterpart(plan.obj, trial.model)
        if not ours or ours.version != obj.version:
            return "its version"
        if plan.form is _BUILT_IN and obj.logical_name not in _S_FSK:
            return ""  # It shows the association of whoever asks.
        moving = _DRIVEN.get(plan.form["class"], ())
        if obj.class_id == CLOCK and not plan.is_recorded:
            moving = VALUE, _CLOCK_STATUS
        if obj.class_id == PROFILE_GENERIC and not self.exact_entries:
            moving = (forms.ENTRIES_IN_USE,)
        for index, value in obj.values.items():
            if index not in moving and _read(ours, index) != value:
                return f"its attribute {index}"
        for account in trial.server.accounts:
            client = self.meter.clients[trial.server.accounts.index(account)]
            if client.sap == obj.sap:
                for member, mode in rights.wanted(obj, ours, client, plan.is_recorded).items():
                    if ours.rights(account, abs(member), member < 0) != mode:
                        return f"the rights of client {client.client}"
        return ""

    def _stop_calendars(self, differing: list[_Plan]) -> bool:
        """At the start, a calendar runs the script in force, which may undo what was read."""
        if not any(plan.is_recorded for plan in differing):
            return False
        calendars = [plan for plan in self.plans if plan.form["class"] == "activity_calendar"]
        for plan in calendars:
            plan.fail("the values that its scripts write")
        return bool(calendars)

    def settle(self) -> "Settings":
        while True:
            if self._screen():
                continue
            settings, places = self._settings()
            try:
                trial = Meter(settings | {"quirks": []})
            except config.ConfigError as error:
                found = re.match(r"logical_devices\[(\d+)\]\.objects\[(\d+)\]\.?(\w*)", error.key)
                plan = found and places[int(found[1])][int(found[2])]
                why = f"its {found[3]}" if found and found[3] else "a meter without a clock"
                if not (plan and plan.fail(why)):
                    raise
                continue
            differing = [(plan, self._difference(plan, trial)) for plan in self.plans]
            if self._stop_calendars([plan for plan, why in differing if why]):
                continue
            if not [plan for plan, why in differing if why and plan.fail(why)]:
                for plan, why in differing:
                    if why:
                        self.meter.note(f"{_names([plan.obj])} differs at the start in {why}.")
                self._confess(trial)
                return self._with_quirks(settings)

    def _with_quirks(self, settings: "Settings") -> "Settings":
        while settings["quirks"]:
            try:
                Meter(settings)
                break
            except config.ConfigError as error:
                if not (found := re.match(r"quirks\[(\d+)\]", error.key)):
                    raise
                del settings["quirks"][int(found[1])]
                self.meter.note(f"A quirk is left out: {error.problem}.")
        return settings

    def _confess(self, trial: Meter) -> None:
        groups: dict[str, list[Object]] = {}
        viewers = {client.client for client in self.meter.clients}
        for plan in self.plans:
            obj, texts = plan.obj, []
            ours = _counterpart(obj, trial.model)
            if ours is None:
                continue
            if "client" in plan.form:
                texts.append("No method but change_HLS_secret is served by")
            elif plan.is_recorded:
                kind = f"class {obj.class_id} version {obj.version}"
                known = (obj.class_id, obj.version) in forms.implemented() or plan.why
                why = f"plcmeter's {kind} does not suit {plan.why or 'what was read'}"
                why = why if known else f"plcmeter has no {kind} to give values to"
                texts.append(f"Served as recorded, with no methods, as {why}")
            elif obj.refused:
                texts.append("Attributes that were refused have lost the right to be read in")
            if plan.form is _BUILT_IN and obj.logical_name not in _S_FSK:
                texts.append("plcmeter's own, with its own rights and short names")
            if missing := [i for i in _readable(obj, ours) if i not in obj.values | obj.refused]:
                fate = "are refused" if plan.is_recorded else "have plcmeter's defaults"
                if plan.form is not _BUILT_IN and "client" not in plan.form:
                    texts.append(f"Attributes {missing} were not seen, and {fate}, in")
            if obj.rights.keys().isdisjoint(viewers) and all(c.listed for c in self.meter.clients):
                texts.append("No client can read what is in none of their object lists")
            offered = {
                (i, s) for r in obj.rights.values() for i in r.selectors for s in r.selectors[i]
            }
            if any(selector not in ours.selectors(i) for i, selector in offered):
                texts.append("Some selective access is missing from")
            used = obj.values.get(forms.ENTRIES_IN_USE)
            if obj.class_id == PROFILE_GENERIC and used not in (None, _read(ours, 7)):
                texts.append("Only the rows that were read count as entries in use in")
            if obj.class_id == CLOCK and VALUE in obj.values and "time" not in plan.form:
                texts += ["The time could not be set in"] * (not plan.is_recorded)
            for text in texts:
                groups.setdefault(text, []).append(obj)
        for text, objs in groups.items():
            self.meter.note(f"{text}: {_names(objs)}.")
        for sap, device in trial.model.devices.items():
            for ours in device.objects:
                if ours.logical_name != CURRENT and not self.meter.find(ours.logical_name, sap):
                    self.meter.note(f"The clone adds {obis_text(ours.logical_name)}.")


def _counterpart(obj: Object, model: Model) -> CosemObject | None:
    return model.devices[obj.sap].find(obj.logical_name, obj.class_id)


def _readable(obj: Object, ours: CosemObject) -> list[int]:
    lists = [r.attributes for r in obj.rights.values() if r.attributes]
    return [
        index
        for index in range(2, ours.attribute_count + 1)
        if not lists or any(modes.get(index) in rights.READABLE for modes in lists)
    ]


def _read(ours: CosemObject, index: int) -> bytes | None:
    try:
        value = ours.device.read(None, ours, index)
        return value if isinstance(value, bytes) else b"".join(value)
    except (AccessError, Drop):
        return None


def settings(meter: Observed, carry_on: bool = False) -> "Settings":
    """The clone's configuration. Its "notes" say what could not be carried over."""
    meter = copy.deepcopy(meter)
    sections.settle_clients(meter)
    general = sections.general(meter)
    _tidy(meter)
    try:
        found = _Cloner(meter, general, carry_on).settle()
    except config.ConfigError as error:
        raise UserError(f"this meter cannot be cloned: {error}") from None
    found = {key: value for key, value in found.items() if value not in ({}, [])}
    return {"version": config.VERSION, "notes": meter.notes} | found
