"""What runs a meter on a microcontroller. docs/boards.md describes the drivers."""
