"""CANopen devices as they ship: their data sheets, services and profiles."""
