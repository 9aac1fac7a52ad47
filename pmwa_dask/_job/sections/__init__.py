"""The sections of a job, with the keys of each and the values that they take."""
