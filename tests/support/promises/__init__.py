"""What users are told that they can rely on: the manual's code and the public names."""
