"""Method `mission`: a list of MAVLink items, carried item for item with no plant."""
