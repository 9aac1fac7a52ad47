"""How a job is written: TOML, changes, shorthands and scans, with hints for what is not understood."""
