"""The benchmarks of the library's designs."""
