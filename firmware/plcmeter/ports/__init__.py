"""The meter on sockets. This is a thin shell: the protocols are in `link`."""
