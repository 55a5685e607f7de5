"""An initiator at frame level: its MAC, and the lines of text that drive it."""
