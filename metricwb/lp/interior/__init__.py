"""A primal-dual interior-point method for the outlier LP on lists of arcs."""
