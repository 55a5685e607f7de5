"""Many meters and their concentrators on a simulated feeder. docs/network.md describes it."""
