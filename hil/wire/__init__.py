"""The wire protocol of docs/protocol.md, as bytes in and values out. Nothing here does I/O."""
