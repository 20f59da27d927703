"""The steps of planning: matrices, solving, flying, scoring and re-planning."""
