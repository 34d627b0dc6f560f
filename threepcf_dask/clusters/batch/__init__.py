"""Workers as the jobs of a batch system. `opening` makes the cluster."""
