"""From a configuration to the files on a board."""
