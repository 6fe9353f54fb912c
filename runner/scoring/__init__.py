"""Results beside the truth, and what a run came to."""
