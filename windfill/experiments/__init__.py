"""The paper's experiments, on a plane, where the true answer is known or wind plays no part."""
