"""Orbit maths that the visibility and transfer services share."""
