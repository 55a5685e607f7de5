"""Hex as people write it."""


def unhex(digits: str) -> bytes:
    """Hex in any case, with or without spaces, colons, commas, dashes and 0x prefixes."""
    for separator in ":,-":
        digits = digits.replace(separator, " ")
    groups = digits.lower().replace("0x", " 0x").split()
    # "0x5" is one byte, as a C array writes it.
    groups = [("0" * (len(g) == 3) + g[2:]) if g.startswith("0x") else g for g in groups]
    # Group by group, or "1 2" would pass for the one byte 12.
    return b"".join([bytes.fromhex(group) for group in groups])
