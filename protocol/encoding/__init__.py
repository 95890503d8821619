"""What the ends say to each other, and its bytes."""
