"""Second implementations, against which shofa is checked."""
