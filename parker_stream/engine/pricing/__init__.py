"""What each value costs a class: weights, tallies and cost functions."""
