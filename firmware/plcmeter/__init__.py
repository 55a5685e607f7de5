"""A DLMS/COSEM test meter. Start at `plcmeter.meter.Meter`."""

__version__ = "0.1.0"
