"""`plcmeter serve`: `launch` claims what the system must give, and `loop` runs the meters."""
