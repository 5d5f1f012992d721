"""From an optimal plan to a near one in which no point is split."""
