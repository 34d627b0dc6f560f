"""The isotropic 3PCF by direct counts of triplets (`method: direct`)."""
