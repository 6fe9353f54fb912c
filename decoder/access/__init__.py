"""The receivers of random access, which peel a frame's phones apart."""
