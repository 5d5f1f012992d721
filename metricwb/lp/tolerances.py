"""The limits of correctness that all LP solvers share. None of them is a tuned value."""

#: Masses that differ by less are equal: sums of many masses round by about this much.
MASS_ROUNDING = 1e-12
#: The most by which a simplex method's transport plan may miss a marginal.
MARGINAL_ERROR = 1e3 * MASS_ROUNDING
#: The relative error of a long sum.
SUM_ROUNDING = 1e-13
#: A smaller flow is rounding, and must not be charged for a far point.
LEAST_FLOW = 1e-14
#: A measure of weight 0 still gets a plan and potentials, so the solvers give it this weight.
LEAST_SHARE = 1e-12
#: The relative duality gap that a solver aims for.
GAP_SOUGHT = 1e-10
#: The largest relative duality gap that counts as a proof, when more work only meets the same rounding.
GAP_ALLOWED = 1e-7
#: Weight limits whose sum misses the total by this share are met: float32 numbers round by about this much.
LIMIT_ROUNDING = 2e-7
