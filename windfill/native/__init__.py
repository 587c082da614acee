"""The shipped models' forward pass and their terrain, compiled for CPUs, with no need of torch.

src/ mirrors models/wind/, which is the reference, and tests/test_native.py holds the two together.
hatch_build.py compiles it.
"""
