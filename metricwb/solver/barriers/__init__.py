"""Permitted loads as variables of an interior-point method."""
