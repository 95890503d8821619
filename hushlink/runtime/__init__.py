"""What any of our processes needs: its signals, its children, its terminal and its files."""
