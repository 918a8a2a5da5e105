"""A run: a long computation that fills an output folder, works in batches, and can be resumed or appended to."""
