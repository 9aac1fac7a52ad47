"""The files that a job names. Their labels are matched to the lattice, or the file is refused; none is dropped."""
