"""Following a curve as least squares: the `problem`, its `solution`, and a change to keep the `limits`."""
