"""The command line, with failures as messages. It imports nothing heavy, so --help is quick."""

import atexit
import codecs
import contextlib
import gc
import os
import shlex
import sys
import threading
from collections.abc import Sequence
from typing import Any

from dsel._cli.arguments import parser


def _keep_compiled_programs() -> None:
    """Turn on JAX's cache on disk, for this process and only where the user has not set it."""
    folder = os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dsel", "jax")
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError):
        os.makedirs(folder, 0o700, exist_ok=True)  # what is in it gets run
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")  # dsel's programs are many and small


def _in_ascii(error: Any) -> tuple[str, int]:
    """For a terminal that lacks a character. A name must not crash it."""
    signs = str(error.object[error.start : error.end]).translate({ord("±"): "+-", ord("≤"): "<="})
    return signs.encode("ascii", "backslashreplace").decode(), error.end


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    arguments.typed = shlex.join(["dsel", *(sys.argv[1:] if argv is None else argv)])
    if hasattr(sys.stdout, "reconfigure"):
        codecs.register_error("dsel", _in_ascii)
        sys.stdout.reconfigure(errors="dsel")
    if argv is None and getattr(arguments, "backend", None) == "jax":
        _keep_compiled_programs()
    try:
        from dsel._cli.commands import run

        if argv is None:  # the process is ours; Python would spend a third of a second on Numba's objects as it ends
            atexit.register(gc.freeze)
        status = run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("dsel: interrupted", file=sys.stderr, flush=True)
        if argv is None and threading.active_count() > 1:
            os._exit(130)  # or Python would wait for the threads to end their blocks
        return 130
    except BrokenPipeError:  # the reader, say `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, RuntimeError, MemoryError) as error:
        from dsel._input.text.spelling import printable

        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}; check the path"
        elif isinstance(error, MemoryError):
            message = f"out of memory ({error}); lower --memory, or save the table as .npy, which is read in blocks"
        print(f"dsel: error: {printable(message)}", file=sys.stderr)
        return 2
