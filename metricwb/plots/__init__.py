"""Pictures of results. They need matplotlib, which the extra ``plots`` installs.

Each function draws on ``ax``, or on a new pyplot figure, and returns the Axes.
"""

from metricwb.plots.charts import plot_costs, plot_sweep
from metricwb.plots.images import plot_image
from metricwb.plots.points import plot_result

__all__ = ["plot_costs", "plot_image", "plot_result", "plot_sweep"]
