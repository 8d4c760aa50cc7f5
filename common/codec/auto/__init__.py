"""The parts of method `auto` that both ends run: its fields, its forms of curve, and its decoder."""
