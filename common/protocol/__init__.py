"""The delivery protocol: two state machines that do no I/O and read no clock. See docs/spec/protocol.md."""
