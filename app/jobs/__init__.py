"""What is to be carried: a trajectory, a route or a mission."""
