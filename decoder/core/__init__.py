"""What the families share: kernels, the hash, the worklist, argument checks, results and sizing."""
