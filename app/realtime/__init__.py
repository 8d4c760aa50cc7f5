"""The sockets, signals and clock around the controller and the autopilot."""
