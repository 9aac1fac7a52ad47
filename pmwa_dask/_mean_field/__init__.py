"""Product states: where chains start, and first guesses at the filling and the cut-off."""
