"""Column generation for the outlier LP with equal loads, on supports of which few atoms will carry weight.

``generation.py`` states the LP, and holds the restricted master problem and the loop. ``pricing.py`` is the
pass over all costs that finds the arcs to add, and proves a lower bound. ``start.py`` chooses the first arcs.
"""
