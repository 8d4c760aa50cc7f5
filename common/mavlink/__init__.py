"""The MAVLink messages, the mission protocol and the flight modes, for both ends. No I/O."""
