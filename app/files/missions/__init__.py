"""Routes: mission files, maps and lists of waypoints in, and missions out."""
