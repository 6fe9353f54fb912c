"""The `tomography` scheme: FRANTIC's probes through a network."""
