"""The faults and the quirks that the firmware declares, by name."""

from plcmeter_tools.deploy.fault_names import kinds

KINDS = {kind.name: kind for declared in kinds().values() for kind in declared}
FAULTS = [name for name in KINDS if "." in name]
QUIRKS = [name for name in KINDS if "." not in name]
