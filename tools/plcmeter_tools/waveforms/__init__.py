"""Signals as arrays, files and pictures, through the firmware's modem."""
