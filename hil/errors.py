"""What can go wrong, and the exit status of each kind."""


class HilError(Exception):
    """A failure whose message tells the user the cause and the remedy."""

    exit_status = 3


class InputError(HilError):
    """A file, flag or argument is wrong."""

    exit_status = 2


class RigError(HilError):
    """The rig failed, and trying again will not help."""


class LinkError(RigError):
    """A passing fault, such as a lost sample, a reboot or an expired watchdog.

    The loop assumes nothing about the device afterwards: it writes limits and parameters again,
    brings the rig to rest and repeats the step.
    """


class LinkLostError(LinkError):
    """The device is silent or its port is gone, so the loop also opens the link anew."""


class StorageError(HilError):
    """The journal cannot be written."""
