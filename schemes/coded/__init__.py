"""The blind `coded` scheme: pilots, a channel code and a check, so that no gain need be known."""
