"""What runs a meter on a microcontroller. docs/embedding.md describes the drivers."""
