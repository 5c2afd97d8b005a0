"""The numbers of CiA 301. All identifiers but NMT and SYNC have the node's number added."""

NMT = 0x000
SYNC = 0x080
EMERGENCY = 0x080
TPDO = 0x180
RPDO = 0x200
PDO_SPACING = 0x100
SDO_REPLY = 0x580
SDO_REQUEST = 0x600
HEARTBEAT = 0x700

# NMT commands
START = 0x01
HALT = 0x02
ENTER_PRE_OPERATIONAL = 0x80

# NMT states, as heartbeats give them
BOOTING = 0x00
STOPPED = 0x04
OPERATIONAL = 0x05
PRE_OPERATIONAL = 0x7F

# A PDO's communication parameters; its mapping lies MAPPING further on.
RPDO_PARAMETERS = 0x1400
TPDO_PARAMETERS = 0x1800
MAPPING = 0x200
INVALID = 1 << 31
EVERY_SYNC = 1
ON_EVENT = 255

SAVE = int.from_bytes(b"save", "little")
