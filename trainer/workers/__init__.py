"""Workers, on this machine or on a cluster, and the model that they share."""
