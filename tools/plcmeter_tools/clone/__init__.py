"""Cloning a meter: a source fills an `Observed`, and `configuration` turns that into settings."""
