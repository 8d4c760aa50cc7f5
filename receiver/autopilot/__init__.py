"""Talks to an autopilot by MAVLink. Nothing here does I/O or reads a clock."""
