"""Encodings, checksums and ciphers. They know nothing of a meter."""
