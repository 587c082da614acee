"""Files: every form in, one standard Dataset out; and the writers."""
