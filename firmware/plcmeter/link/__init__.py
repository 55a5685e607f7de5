"""Data links: the S-FSK MAC, both LLCs and the wrappers."""
