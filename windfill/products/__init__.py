"""What people act on: speeds and power, hub heights, whole-field samples, new sites and filled records."""
