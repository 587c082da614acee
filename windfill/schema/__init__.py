"""The standard Dataset: winds, positions, units, names, targets and CF attributes. It knows nothing of files."""
