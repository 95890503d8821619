"""The paper's figures: its experiments run again, and drawn over its published points."""
