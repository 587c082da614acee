"""The parts of the shipped models that know about wind and terrain. Start at `windcnp.py`."""
