"""Positions and directions: a flat map about a point, a grid over the globe, and angles."""
