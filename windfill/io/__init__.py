"""Every file form in, one standard Dataset out; CF on the way out."""
