"""Seeding the random generators that a user's code may draw from without being handed them.

Every worker starts with a copy of `np.random`, of `random` and of any generator that a script keeps. Left alone, the
copies would give the same draws in each worker.
"""

import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from .fingerprints import RandomSource, fingerprint
from .scripts import OwnCode

# A cluster's worker may run batches on several threads, which share these generators.
_in_use = threading.RLock()


@contextmanager
def seeded_generators(own_code: Sequence[OwnCode], seed: int) -> Iterator[None]:
    """Seed each generator differently, and afterwards put it back as it was."""
    if not own_code:
        yield
        return
    with _in_use, ExitStack() as restoring:
        # They are looked up here, since a worker that imports a user's module has generators of its own.
        kept = [each for code in own_code if code.has_generators for each in fingerprint(code.thing).generators]
        restoring.callback(np.random.set_state, np.random.get_state(legacy=False))
        restoring.callback(random.setstate, random.getstate())
        np.random.seed(_words(seed, 0))
        random.seed(_words(seed, 1).tobytes())
        for number, generator in enumerate(kept, 2):
            _seed(generator, _words(seed, number), restoring)
        yield


def _words(seed: int, number: int) -> np.ndarray:
    """A seed for one generator. It differs from those that the simulator spawns from the same `seed`."""
    return np.random.SeedSequence([seed, number, *b"own code"]).generate_state(8)


def _seed(generator: RandomSource, words: np.ndarray, restoring: ExitStack) -> None:
    if isinstance(generator, random.Random):
        restoring.callback(generator.setstate, generator.getstate())
        generator.seed(words.tobytes())
    elif isinstance(generator, np.random.RandomState):
        state = generator.get_state(legacy=False)
        restoring.callback(generator.set_state, state)
        generator.set_state(getattr(np.random, state["bit_generator"])(words).state)
    else:
        bits = generator.bit_generator if isinstance(generator, np.random.Generator) else generator
        restoring.callback(setattr, bits, "state", bits.state)
        bits.state = type(bits)(words).state
