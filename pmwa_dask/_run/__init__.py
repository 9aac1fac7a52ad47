"""A run from end to end: launching, running each point, stopping and progress."""
