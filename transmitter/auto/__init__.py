"""The search behind method `auto`: the fewest bits whose decoded motion meets the goal.

A command holds a *curve* for each output, a cubic B-spline that the receiver makes the plant follow.
From the outside in:

    method       the shortest of plain curves, structured commands and the paper's methods
    structure    commands that use `laps`, `corners` on the rows, or `edits` of the plan that is held
    drafts       decodes a command, measures it on the plant, and tightens the curves until it meets the goal
    tuner        one output's curve: its form, its number of knots and its quantiser step
    predicted, legs, waves, corners    the numbers of each form, for given settings

These words keep one meaning here:

    span, bend   the interval between two knots, and a second difference of the control points
    miss         the residual: curve or output less the samples
    price        the Lagrange multiplier of rate against distortion: the squared error that one bit is worth
    trial        one curve with its bits and error, and `draft` a whole command with its evaluation
"""
