import os

# Before NumPy loads: tests run side by side, and their arrays are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

LIBRARY_TESTS = ("test_library", "test_super", "test_grotesque", "test_lau", "test_frantic")


def pytest_collection_modifyitems(items):
    """One worker starts on the library while the other compiles the live decoder, which both need later."""
    items.sort(key=lambda item: not item.path.name.startswith(LIBRARY_TESTS))
