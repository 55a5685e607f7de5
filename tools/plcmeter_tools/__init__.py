"""The host side of plcmeter. CPython only."""
