"""From named cells to rows: which column is what, and how its cells are spelt."""
