"""The `serial` and `can` drivers: the host's end of the protocol in docs/protocol.md."""
