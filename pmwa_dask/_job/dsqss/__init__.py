"""The input files of DSQSS, as the sections of a job."""
