"""The `fmu` driver: a co-simulation FMU of FMI 2 or 3, run by FMPy."""
