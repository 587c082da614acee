"""Models on a plane: context points and values plus target points in, a mean and a covariance out."""
