"""The host's end of the wire protocol: transports, the session, and the device made of both."""
