"""From stations on the sphere to tiles, through a model, and back to labelled arrays."""
