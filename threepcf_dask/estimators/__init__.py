"""The mathematics that statistics share, from counts to correlation functions, on arrays."""
