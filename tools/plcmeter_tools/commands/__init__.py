"""One module per command: its docstring, `add_arguments(parser)` and `run(args)`."""
