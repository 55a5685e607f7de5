"""The state tables of the server DASE (IEC 61334-4-42 clause 8).

A row is the initial state, the event, the actions and the final state. The actions are methods of
`Invocation`, and the last may cause the next event.
"""

# A "bad" event is one for which Check_Parameter() or Deciphering() is not Ok.
ROWS = (
    # Table 2. Where it has one row for either confirm, there are two here.
    ("NoCon", "A_Unit_Data.ind", ("initiate",), "Con.E"),
    ("NoCon", "bad A_Unit_Data.ind", (), "NoCon"),
    ("Con.E", "rsp(+)", ("set_context", "respond"), "Con.W"),
    ("Con.E", "rsp(-)", ("refuse",), "Con.R"),
    ("Con.W", "cnf(+)", (), "IDLE"),
    ("Con.W", "cnf(-)", ("abort", "delete_context"), "NoCon"),
    ("Con.R", "cnf(+)", ("delete_context",), "NoCon"),
    ("Con.R", "cnf(-)", ("delete_context",), "NoCon"),
    ("IDLE", "AbortReq", ("abort", "delete_context"), "NoCon"),
    ("IDLE", "bad AbortReq", (), "IDLE"),
    ("IDLE", "A_Unit_Data.ind", ("initiate",), "ID.E"),
    ("IDLE", "bad A_Unit_Data.ind", (), "IDLE"),
    ("ID.E", "rsp(+)", ("set_context", "respond"), "ID.W"),
    ("ID.W", "cnf(+)", (), "IDLE"),
    ("ID.W", "cnf(-)", (), "IDLE"),
    # Table 4.
    ("IDLE", "ConfServiceReq", ("serve",), "CS.E"),
    ("IDLE", "bad ConfServiceReq", (), "IDLE"),
    ("CS.E", "rsp(+)", ("respond",), "CS.W"),
    ("CS.E", "rsp(-)", ("respond",), "CS.W"),
    ("CS.W", "cnf(+)", (), "IDLE"),
    ("CS.W", "cnf(-)", (), "IDLE"),
    # Derived: what the tables leave open. docs/assumptions.md gives the reasons.
    ("Con.E", "accepted in silence", ("set_context",), "IDLE"),
    ("Con.E", "no rsp", (), "NoCon"),
    ("ID.E", "accepted in silence", ("set_context",), "IDLE"),
    ("ID.E", "no rsp", (), "IDLE"),
    ("ID.E", "rsp(-)", ("refuse",), "Con.R"),
    ("CS.E", "no rsp", (), "IDLE"),
    # Derived from 7.4 and 8.2.1: the unconfirmed and the unsolicited services.
    ("IDLE", "UnconfServiceReq", ("deliver",), "IDLE"),
    ("IDLE", "bad UnconfServiceReq", (), "IDLE"),
    ("IDLE", "InformationReport.req", ("respond",), "US.W"),
    ("US.W", "cnf(+)", (), "IDLE"),
    ("US.W", "cnf(-)", (), "IDLE"),
)


def find(state: str, event: str) -> "tuple[str, str, tuple[str, ...], str]":
    for row in ROWS:
        initial, cause, _, _ = row
        if cause == event and initial == state:
            return row
    raise KeyError((state, event))
