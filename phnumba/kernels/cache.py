"""The disk cache of compiled kernels.

Numba's own cache fails where nothing is writable, ignores JIT options, misses edits to callees
in other files, and shares one index file between signatures, which two processes can race on.
Here each compiled signature is one self-checking file, written atomically and stamped with a
digest of every source in this package. Whatever goes wrong with a file is a cache miss.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

_HERE = Path(__file__).resolve().parent
_FORMAT = b"phnumba kernel 1\n"


def user_cache_folder() -> Path:
    """The platform's per-user cache folder for phnumba. It need not exist."""
    if base := os.environ.get("XDG_CACHE_HOME"):
        return Path(base, "phnumba")
    if sys.platform == "win32" and (base := os.environ.get("LOCALAPPDATA")):
        return Path(base, "phnumba")
    home = os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    # Without a home the tilde stays, and would name a folder in the working directory.
    return Path(os.devnull if home.startswith("~") else home, "phnumba")


def write_quietly(path: Path, content: bytes) -> bool:
    """Replace a cache file atomically, and say whether that worked."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        return False
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    return True


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


# Taken at import, so that it describes the code that runs even if the files change later.
SOURCE_DIGEST = _digest(
    [path.read_bytes() for path in sorted(_HERE.glob("*.py"))],
    numba.__version__,
    llvmlite.__version__,
)


@functools.cache
def _folders() -> tuple[Path, ...]:
    install = f"kernels-{_digest(str(_HERE))}"
    if numba.config.CACHE_DIR:
        return (Path(numba.config.CACHE_DIR, "phnumba", install),)
    return _HERE / "__pycache__", user_cache_folder() / install


def _stamp(payload: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(SOURCE_DIGEST.encode() + payload).digest()


class KernelCache(caching.NullCache):
    """Numba's cache interface for one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def _paths(self, signature: object, codegen: Any) -> list[Path]:
        target = (codegen.magic_tuple(), sys.implementation.cache_tag, numba.config.BOUNDSCHECK)
        name = f"{self._name}.{_digest(str(signature), target)}.kernel"
        return [folder / name for folder in _folders()]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        header = len(_stamp(b""))
        for path in self._paths(getattr(sig, "args", sig), target_context.codegen()):
            try:
                content = path.read_bytes()
            except OSError:
                continue
            if content[:header] == _stamp(content[header:]):
                state = pickle.loads(content[header:])
                return compiler.CompileResult._rebuild(target_context, *state)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:
            return
        payload = serialize.dumps(data._reduce())
        for path in self._paths(getattr(sig, "args", sig), data.codegen):
            if write_quietly(path, _stamp(payload) + payload):
                return
