"""The outlier LP and two-measure transport. Nothing here sees more than costs and masses."""
