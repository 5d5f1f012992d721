"""Pictures of results. They need matplotlib, which the extra ``plots`` installs.

:func:`plot_summary` fills a figure. The others draw on ``ax``, or on a new pyplot figure, and return
the Axes.
"""

from metricwb.plots.charts import plot_costs, plot_dimension, plot_image, plot_sweep
from metricwb.plots.points import plot_result
from metricwb.plots.summary import plot_summary

__all__ = ["plot_costs", "plot_dimension", "plot_image", "plot_result", "plot_summary", "plot_sweep"]
