"""The `opcua` driver: a control loop whose values are variables of an OPC UA server."""
