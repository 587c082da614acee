"""Tasks drawn from real winds, and the trainer."""
