"""The `dsel` command: it parses the arguments, runs a subcommand, and turns failures into short messages.

Nothing heavy is imported before the arguments are parsed, so that `dsel --help` is quick.
"""

import atexit
import contextlib
import gc
import os
import shlex
import sys
import threading
from collections.abc import Sequence

from dsel._cli.arguments import build_parser

EXIT_ERROR = 2  # as argparse gives for a bad argument
EXIT_INTERRUPTED = 130  # the shell's convention: 128 + SIGINT
EXIT_BROKEN_PIPE = 141  # 128 + SIGPIPE

# Imports make many objects that all stay. With Python's default of 700, the collector would keep going through them.
NEW_OBJECTS_PER_COLLECTION = 50_000

# These come from the input or the machine, and get a one-line message. Other errors are bugs, and keep their traceback.
_EXPECTED_ERRORS = (ValueError, OSError, ImportError, RuntimeError, MemoryError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    Without `argv`, the arguments are those of the process. The process is then dsel's own, and dsel may change its
    environment and the way it ends. With `argv`, another program is calling, and those are left alone.
    """
    owns_process = argv is None
    words = sys.argv[1:] if argv is None else argv
    arguments = build_parser().parse_args(words)
    arguments.typed = shlex.join(["dsel", *words])  # a report shows the command that repeats the run

    if owns_process:
        gc.set_threshold(NEW_OBJECTS_PER_COLLECTION)
    if owns_process and getattr(arguments, "backend", None) == "jax":
        _turn_on_jax_cache()

    try:
        from dsel._cli.commands import run

        if owns_process:
            # As it ends, Python would spend a third of a second collecting Numba's objects. Frozen ones are skipped.
            atexit.register(gc.freeze)
        status = run(arguments)
        sys.stdout.flush()  # a closed pipe must show up here, where it is caught
        return status
    except KeyboardInterrupt:
        print("dsel: interrupted", file=sys.stderr, flush=True)
        if owns_process and threading.active_count() > 1:
            os._exit(EXIT_INTERRUPTED)  # a normal exit would wait for the threads to finish their blocks
        return EXIT_INTERRUPTED
    except BrokenPipeError:  # the program that reads our output, such as `head`, has seen enough
        _discard_further_output()
        return EXIT_BROKEN_PIPE
    except _EXPECTED_ERRORS as error:
        _print_error(error)
        return EXIT_ERROR


def _turn_on_jax_cache() -> None:
    """Let JAX keep its compiled programs on disk, so that the next run need not compile them again.

    JAX reads these settings when it is imported. A cache that the user has chosen is left as it is.
    """
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    cache_home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.path.join(cache_home, "dsel", "jax")
    with contextlib.suppress(OSError):
        os.makedirs(folder, mode=0o700, exist_ok=True)  # private, because the programs in it get run
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
        # By default JAX keeps only programs that were slow to compile, and dsel's are many and small.
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _discard_further_output() -> None:
    """Point stdout at the null device, or Python would fail again when it flushes stdout at exit."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, sys.stdout.fileno())


def _print_error(error: Exception) -> None:
    """Say in one line what went wrong. Python's own errors get a hint on what to do; dsel's have one already."""
    from dsel._printing import printable
    from dsel._respelling import respelt_for

    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}; check the path"
    elif isinstance(error, MemoryError):
        message = f"out of memory ({error}); lower --memory or --n-permutations, or allow the process more memory"
    else:
        message = str(error)
    for note in getattr(error, "__notes__", ()):  # on how the files were read, which may be the cause
        print(respelt_for(sys.stderr, printable(note)), file=sys.stderr)
    print(respelt_for(sys.stderr, f"dsel: error: {printable(message)}"), file=sys.stderr)
