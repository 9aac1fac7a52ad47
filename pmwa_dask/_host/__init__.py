"""What surrounds a process: its clock, its limits, its batch system and the libraries that it finds."""
