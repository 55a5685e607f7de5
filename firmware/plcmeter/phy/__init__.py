"""The S-FSK physical layer (IEC 61334-5-1 clause 3)."""
