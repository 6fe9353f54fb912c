"""Ways to run shofa in a test."""
