"""The vehicle: the loop that serves the link, and the sockets, signals and clock around it."""
