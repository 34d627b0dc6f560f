"""From counts to correlation functions and their covariances, on arrays."""
