"""Each end put together: its keys, records and transport around the protocol."""
