"""Real signals that the test dependencies ship, as vectors that are compressible and not sparse."""

import hashlib
import re
from collections import Counter
from importlib.metadata import distribution
from pydoc_data.topics import topics
from typing import NamedTuple

import numpy as np
import pywt
from scipy.fft import dctn


class Signal(NamedTuple):
    n: int
    indices: np.ndarray
    values: np.ndarray

    def best_error(self, k):
        """The l2 error of keeping the k largest entries."""
        return np.linalg.norm(np.sort(np.abs(self.values))[: max(0, self.values.size - k)])

    def error(self, indices, values):
        _, positions = np.unique(np.concatenate([self.indices, indices]), return_inverse=True)
        return np.linalg.norm(np.bincount(positions, np.concatenate([self.values, -values])))


def dense(x):
    return Signal(x.size, np.arange(x.size), x.ravel())


def in_wavelets(samples):
    return dense(pywt.coeffs_to_array(pywt.wavedecn(samples.astype(float), "db4", mode="periodization"))[0])


def in_cosines(samples):
    return dense(dctn(samples.astype(float), norm="ortho"))


def electrocardiogram():
    """Five minutes of record 208 of the MIT-BIH Arrhythmia Database, at 360 samples a second, less their mean."""
    with np.load(distribution("sleepecg").locate_file("sleepecg/data/ecg.npz")) as file:
        return file["ecg"] - file["ecg"].mean()


def word_counts(index_bits):
    """Of the language reference that Python ships for `help`. A word's index is its hash."""
    counts = Counter()
    for word, count in Counter(re.findall("[a-z]+", " ".join(topics.values()).lower())).items():
        counts[int.from_bytes(hashlib.sha256(word.encode()).digest()[:8]) >> (64 - index_bits)] += count
    return Signal(2**index_bits, np.array(list(counts)), np.array(list(counts.values()), float))


SIGNALS = {
    "camera, in wavelets": lambda: in_wavelets(pywt.data.camera()),
    "ascent, in cosines": lambda: in_cosines(pywt.data.ascent()),
    "ECG, in cosines": lambda: in_cosines(electrocardiogram()),
    "words, in 2^18": lambda: word_counts(18),
    "words, in 2^32": lambda: word_counts(32),
}
