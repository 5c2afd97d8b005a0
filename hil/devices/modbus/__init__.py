"""The `modbus` driver: a controller whose values are Modbus registers."""
