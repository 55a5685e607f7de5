"""The object model and its interface classes. docs/objects.md describes them."""
