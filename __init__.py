"""A hardware-in-the-loop simulator and live SHO-FA receiver for massive random access."""
