"""The power-line station: synchronisation, the CIASE and the S-FSK objects (IEC 62056-8-3)."""
