"""What became of a command: as data in `result`, and in words for people in `figures`."""
