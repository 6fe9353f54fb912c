"""SigMF: reading recordings, archives and collections, and recording any stream."""
