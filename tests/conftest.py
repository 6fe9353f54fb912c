import os

# Before NumPy loads: tests run side by side, and their arrays are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """One worker starts on the library while the other compiles the live decoder, which both need later."""
    items.sort(key=lambda item: "decoder" not in item.path.parent.parts[-2:])
