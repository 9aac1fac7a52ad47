"""What a job needs before it runs: checks, layout, memory and time."""
