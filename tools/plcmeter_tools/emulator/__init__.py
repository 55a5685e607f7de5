"""The firmware on an emulated Raspberry Pi Pico, through rp2040js."""
