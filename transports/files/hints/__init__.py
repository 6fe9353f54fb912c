"""What bare samples cannot say themselves: the format, rate and centre by a name, a side file or the bytes."""
