"""The method `twin`: parameters are found on a model of the loop, and only checked on the rig.

It has three variants, each with its `rounds` of playing and planning. `choice` picks one.

- `linear` fits a transfer function to steps, and designs a linear law such as a PID on it.
- `measured` fits no plant, and designs on the frequency response that a margins test measures.
- `simulated` fits a nonlinear plant, and runs an evolution strategy on simulations of it.
"""
