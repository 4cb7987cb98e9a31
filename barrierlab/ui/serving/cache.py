"""The server's least-recently-used cache of results, shared by all users and bounded in bytes."""

import hashlib
import io
import pickle
import threading
from collections import OrderedDict
from typing import Any

from barrierlab.problem import Problem

# Thirty students who each open every page on a problem of their own fill about this much.
CAPACITY = 48 * 2**20
# Python's objects around one result, which its pickled size leaves out: a small table's worth.
_OVERHEAD = 16 * 2**10


class _ContentPickler(pickle.Pickler):
    """A pickler whose bytes depend only on the content of what it is given."""

    def reducer_override(self, value: object) -> Any:
        """Pickle a problem as its file's tables, without the cached values that it holds."""
        return (dict, (value.to_dict(),)) if isinstance(value, Problem) else NotImplemented


def fingerprint(*parts: object) -> str:
    """A hash of the parts' content, used as a cache key. A function is hashed by its name."""
    buffer = io.BytesIO()
    pickler = _ContentPickler(buffer, pickle.HIGHEST_PROTOCOL)
    pickler.fast = True  # two equal values must read alike, be they one object or two
    pickler.dump(parts)
    return hashlib.blake2b(buffer.getbuffer(), digest_size=16).hexdigest()


class Cache:
    """Values by key, which forgets the least recently used to stay within `capacity` bytes."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.size = capacity, 0
        self._entries: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __getitem__(self, key: str) -> Any:
        with self._lock:
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def keep(self, key: str, value: object, size: int) -> None:
        """Store a value, whose pickle has `size` bytes, evicting older ones as needed."""
        size += _OVERHEAD
        if size > self.capacity:
            return
        with self._lock:
            self.size += size - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = (value, size)
            while self.size > self.capacity:
                self.size -= self._entries.popitem(last=False)[1][1]

    def values(self) -> list[Any]:
        """All that it holds."""
        with self._lock:
            return [value for value, _ in self._entries.values()]

    def clear(self) -> None:
        """Forget everything."""
        with self._lock:
            self._entries.clear()
            self.size = 0


# Results depend only on their arguments and are never changed, so all users can share them.
results = Cache(CAPACITY)
