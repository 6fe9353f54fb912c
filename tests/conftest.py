import os

# Before NumPy loads: tests run side by side, and their arrays are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
