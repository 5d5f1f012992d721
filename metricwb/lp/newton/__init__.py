"""Newton's method on a smoothed dual of the outlier LP (``lp/program.py``), for many points and few atoms.

The dual has only m * targets variables, the potentials, however many points there are. Near its maximum
nearly every point has one clearly best target. The others are the *active set*.

- ``active_set.py`` lists the active points and their arcs, and sums up all other points.
- ``dual.py`` evaluates the smoothed dual, its gradient and its Hessian on such lists.
- ``ascent.py`` maximises it by damped Newton steps, while the smoothing is reduced.
- ``finish.py`` solves the exact LP on the last active set, and proves its plan on all arcs.
- ``ties.py`` merges the active points that this LP cannot tell apart.
"""
