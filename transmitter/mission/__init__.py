"""The encoder of method `mission`."""
