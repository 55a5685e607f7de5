"""Finds the frames in logs, dumps and captures, and follows the conversation in them.

A source (`sources`, `lines`, `packets`) yields chunks of bytes. The `finder` tells the frames in
them by the rules of `framing`, and a `conversation` joins and deciphers what they carry.
"""
