"""GROTESQUE: group testing."""
