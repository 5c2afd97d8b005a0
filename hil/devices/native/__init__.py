"""The `serial` and `can` drivers: the host's end of the protocol in docs/reference/protocol.md."""
