"""What the engine derives from a metric: costs, steps, centres, coordinates and remembered distances."""
