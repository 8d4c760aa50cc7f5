"""The layout that the paper's four methods share. docs/spec/bitstream-paper.md specifies it."""
