"""A center and several sensors as real processes, with links that the viewer can cut."""
