"""The sphere: local frames, tiles, target grids and terrain. NumPy only."""
