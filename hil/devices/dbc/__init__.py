"""CAN devices whose frames a DBC file describes."""
