"""The base of the drivers for other makers' devices, which write values and collect samples.

    FieldbusDriver (driver.py)      the keys that these drivers share; it opens a Backend
    FieldbusDevice (device.py)      the `hil.Device` on top of that
    Sampler (sampler.py)            checks limits in and between steps, in the device's thread
    Regulator (host_controller.py)  the controller on the host

To add a driver:

1. Subclass `Backend`, which says what each method owes. It needs no lock, clock, limit check or
   notion of a step. Its errors name the cause: `RigError` for a refusal, `LinkError` for a passing
   fault, `LinkLostError` for silence or a dead port.
   Where values are plain variables to read and write, `VariableBackend` does most of it.
2. Subclass `FieldbusDriver`: declare the keys, narrow the type of `parameters`, and write
   `connect`. Under a host controller, `Backend.command` gets the effort, not the set point.
3. For `hil emulate --link NAME`, subclass the emulator's `Link`, and list it in that command.
4. Test it by subclassing `tests.hil.devices.contract.DriverContract`.
"""
