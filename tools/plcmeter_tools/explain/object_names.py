"""What an OBIS code stands for (IEC 62056-6-1, and -6-2 clause 6)."""

# The same in every channel, which is value group B.
_OBJECTS = {
    "0-0:1.0.0.255": "clock",
    "0-0:10.0.0.255": "global meter reset scripts",
    "0-0:10.0.1.255": "end of billing period scripts",
    "0-0:10.0.100.255": "tariff scripts",
    "0-0:10.0.106.255": "disconnector scripts",
    "0-0:10.0.107.255": "image activation scripts",
    "0-0:10.0.108.255": "push scripts",
    "0-0:11.0.0.255": "special days",
    "0-0:13.0.0.255": "activity calendar",
    "0-0:15.0.0.255": "end of billing period schedule",
    "0-0:15.0.1.255": "disconnector schedule",
    "0-0:15.0.2.255": "image activation schedule",
    "0-0:15.0.4.255": "push schedule",
    "0-0:17.0.0.255": "limiter",
    "0-0:20.0.0.255": "optical port setup",
    "0-0:22.0.0.255": "HDLC setup",
    "0-0:24.1.0.255": "M-Bus client",
    "0-0:24.6.0.255": "M-Bus master port setup",
    "0-0:24.9.0.255": "M-Bus diagnostic",
    "0-0:25.0.0.255": "TCP-UDP setup",
    "0-0:25.1.0.255": "IPv4 setup",
    "0-0:25.4.0.255": "GPRS modem setup",
    "0-0:25.6.0.255": "GSM diagnostic",
    "0-0:25.9.0.255": "push setup",
    "0-0:26.0.0.255": "S-FSK Phy&MAC setup",
    "0-0:26.1.0.255": "S-FSK active initiator",
    "0-0:26.2.0.255": "S-FSK synchronization timeouts",
    "0-0:26.3.0.255": "S-FSK MAC counters",
    "0-0:26.5.0.255": "LLC setup",
    "0-0:26.6.0.255": "S-FSK reporting system list",
    "0-0:40.0.0.255": "current association",
    "0-0:41.0.0.255": "SAP assignment",
    "0-0:42.0.0.255": "logical device name",
    "0-0:44.0.0.255": "image transfer",
    "0-0:96.1.0.255": "serial number",
    "0-0:96.3.10.255": "disconnector",
    "0-0:96.7.9.255": "long power failures",
    "0-0:96.7.21.255": "power failures",
    "0-0:96.13.0.255": "consumer message",
    "0-0:96.14.0.255": "active tariff",
    "0-0:97.97.0.255": "error register",
    "0-0:97.98.0.255": "alarm register",
    "0-0:97.98.10.255": "alarm filter",
    "0-0:98.1.0.255": "billing profile",
    "1-0:0.2.0.255": "firmware version",
    "1-0:0.2.8.255": "firmware signature",
    "1-0:0.9.1.255": "local time",
    "1-0:0.9.2.255": "local date",
    "1-0:15.7.0.255": "active power, absolute",
    "1-0:15.8.0.255": "active energy, absolute",
    "1-0:16.7.0.255": "active power, net",
    "1-0:16.8.0.255": "active energy, net",
    "1-0:90.7.0.255": "current, sum of the phases",
    "1-0:91.7.0.255": "current in the neutral",
    "1-0:99.1.0.255": "load profile",
    "1-0:99.2.0.255": "load profile 2",
    **{f"{a}-0:96.1.{e}.255": f"device ID {e + 1}" for a in (0, 1) for e in range(1, 10)},
}
# Value group E only numbers these. The number is left out for 0.
_NUMBERED = {
    "0-0:24.2": "M-Bus value",
    "0-0:24.3": "M-Bus profile",
    "0-0:40.0": "association",
    "0-0:43.0": "security setup",
    "0-0:43.1": "frame counter",
    "0-0:96.10": "status register",
    "0-0:96.11": "event code",
    "0-0:96.15": "event counter",
    "0-0:99.98": "event log",
    "1-0:99.98": "event log",
}
# Of DSMR and SMR. Value group C 94 is a country's own, and 31 is the Netherlands.
_DUTCH = {
    "0-1:94.31.0.255": "administrative status",
    "0-1:94.31.3.255": "configuration flags",
    "0-1:94.31.6.255": "definable load profile",
    "0-1:94.31.12.255": "randomisation settings",
}
# Electricity, by value group C. L1, L2 and L3 add 20, 40 and 60.
_QUANTITIES = {
    1: "active {} import",
    2: "active {} export",
    3: "reactive {} import",
    4: "reactive {} export",
    5: "reactive {} QI",
    6: "reactive {} QII",
    7: "reactive {} QIII",
    8: "reactive {} QIV",
    9: "apparent {} import",
    10: "apparent {} export",
    11: "current",
    12: "voltage",
    13: "power factor",
    14: "frequency",
}
# By value group D.
_INSTANTANEOUS = 7
_PROCESSING = {4: "demand", 5: "last demand", 6: "maximum demand", 7: "power", 8: "energy"}
_AVERAGE = 24
_VOLTAGE = 12
_VOLTAGE_COUNTERS = {32: "sags", 36: "swells"}
_LAST_PERIOD = 101  # in value group F


def object_name(raw: bytes) -> str | None:
    a, b, c, d, e, f = raw
    if name := _DUTCH.get(f"{a}-{b}:{c}.{d}.{e}.{f}"):
        return name
    if b > 64 or e > 127:  # the makers' own
        return None
    if (a, f) == (1, _LAST_PERIOD) and (name := _measured(c, d, e)):
        return f"{name}, last billing period"
    if f != 255:
        return None
    if name := _OBJECTS.get(f"{a}-0:{c}.{d}.{e}.255"):
        return name
    if name := _NUMBERED.get(f"{a}-0:{c}.{d}"):
        return f"{name} {e}" if e else name
    if (a, c, d) == (1, 99, 1):
        return f"load profile, instance {e}"
    return _measured(c, d, e) if a == 1 else None


def _measured(c: int, d: int, e: int) -> str | None:
    phase, quantity = c // 20, _QUANTITIES.get(c % 20)
    if phase > 3 or not quantity or e > 63:
        return None
    line = f" L{phase}" * (phase > 0)
    if c % 20 == _VOLTAGE and d in _VOLTAGE_COUNTERS and not e:
        return f"voltage {_VOLTAGE_COUNTERS[d]}{line}"
    if d == _AVERAGE and not e:
        return f"average {quantity.format('power')}{line}"
    # Of an instantaneous value, E would count harmonics.
    if d not in _PROCESSING or (e if d == _INSTANTANEOUS else "{}" not in quantity):
        return None
    return quantity.format(_PROCESSING[d]) + line + f", rate {e}" * (e > 0)
