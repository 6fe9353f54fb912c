"""SHO-FA on vectors: exact, noisy and with whole weights."""
