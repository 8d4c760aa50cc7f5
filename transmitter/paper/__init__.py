"""Designing commands for the paper's four methods: `l2`, `sparse`, `eta` and `samples`.

Each method is a `Designer`, which turns a grid of knots and its one weight (μ, κ or ν) into coefficients.
A `trial` quantises those. For a goal, `search` chooses the grid, the weight and the quantiser's step.
"""
