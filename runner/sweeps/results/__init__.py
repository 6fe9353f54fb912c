"""A point's counts and its hash, and the CSV file that keeps them."""
