"""The arc-flow MILP, for one slot or over time."""
