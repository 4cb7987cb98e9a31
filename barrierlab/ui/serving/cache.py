"""What the server remembers for all its users, bounded by size."""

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


class _Describer(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        """A problem is what its file says, whatever it has worked out and kept since."""
        return (dict, (value.to_dict(),)) if isinstance(value, Problem) else NotImplemented


def fingerprint(*parts: object) -> str:
    """The same for parts with the same content. A function counts by its name."""
    buffer = io.BytesIO()
    describer = _Describer(buffer, pickle.HIGHEST_PROTOCOL)
    describer.fast = True  # two equal values must read alike, be they one object or two
    describer.dump(parts)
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
        """`size` is that of its pickle."""
        size += _OVERHEAD
        if size > self.capacity:
            return
        with self._lock:
            self.size += size - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = (value, size)
            while self.size > self.capacity:
                self.size -= self._entries.popitem(last=False)[1][1]

    def values(self) -> list[Any]:
        with self._lock:
            return [value for value, _ in self._entries.values()]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self.size = 0


# Results depend only on their arguments and are never changed, so all users can share them.
remembered = Cache(CAPACITY)
