"""`plcmeter serve`: `launch` claims what the system must give, and a `Rack` runs the meters.

`loop`, `rack` and `lines` also run on MicroPython.
"""
