"""The terms that a job lists in `[[model.terms]]`."""
