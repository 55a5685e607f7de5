"""Discovery and registration (IEC 62056-8-3 clause 10)."""
