"""Devices as they ship: "write a value, read a value, collect samples", whatever the wire.

    StockDriver (driver.py)   the keys that all these drivers share; opens a Wire
    StockDevice (device.py)   the `hil.Device` on top of it
    Keeper (keeper.py)        the one thread that uses the wire. It samples and checks limits in
                              and between steps, and stops the device on any trouble
    Timeline (timeline.py)    puts samples on the host's clock
    Rates (rates.py)          discards a step that had far too few of them
    Regulator (regulator.py)  the controller on the host

To add a wire:

1. Subclass `Wire` (wire.py), which says what each method owes. It needs no lock, clock, limit
   check or notion of a step. Its errors name the cause: `RigError` for a refusal, `LinkError` for
   a passing fault, `LinkLostError` for silence or a dead port.
2. Subclass `StockDriver`: declare the wire's keys, narrow the type of `parameters` (the
   `[device.parameters]` table, which says where each parameter lives), and write `connect`.
   `[device.host_controller]` then works too: `Wire.command` gets the effort, not the set point.
3. For `hil emulate --link NAME`, subclass the emulator's `Link`, which turns the host's bytes
   into calls on a `LiveRig`, and list it in `stock_server`.
4. Test it by subclassing `tests.hil.devices.contract.DriverContract`, and with the whole run in
   `tests.hil.devices.fieldbus.support`.
"""
