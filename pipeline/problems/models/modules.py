"""Loading a model's Python file, with the modules and files beside it."""

import ast
import importlib
import multiprocessing
import os
import sys
import tempfile
import threading
import time
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from pipeline.config.textfile import python_source
from pipeline.problems.models.base import fingerprint
from pipeline.problems.models.bundle import Bundle, file_digest
from pipeline.processes import guarded_tag, scratch_prefix, tagged
from pipeline.processes.guest import on_leaving
from pipeline.processes.shared import shared
from sormcore.internal import suggestion

_CLOCK_SLACK = 1.0  # seconds by which the time of a file may be ahead of ours
_MODULE = "sorm_model_"  # begins the name of each model's module
_STUB = "__file__ = {!r}\nexec(compile(open(__file__, 'rb').read(), __file__, 'exec'))\n"
_lock = threading.RLock()
_current: list["Loaded"] = []  # the model whose modules are importable, if any
_watching = threading.local()
_turns = threading.Condition()
_threads_in_current: set[int] = set()


@dataclass(eq=False)
class Loaded:
    """A model's Python file after it has been run, with the modules and files that it has used."""

    root: Path  # the bundle's own folder if its files are there unchanged, and otherwise a copy
    search: Path  # where its imports are looked for
    listed: frozenset[str]
    module: types.ModuleType
    since: float = field(default_factory=time.time)
    beside: dict[str, types.ModuleType] = field(default_factory=dict)
    read: dict[str, str] = field(default_factory=dict)  # digests of files that it read and did not list


def imported_beside(script: Path) -> list[Path]:
    """The modules and packages beside a script that it imports, directly or through another of them."""
    found, todo = dict[Path, None](), [script]
    while todo:
        with suppress(SyntaxError, ValueError, OSError):  # loading it will say what is wrong
            for node in ast.walk(ast.parse(todo.pop().read_bytes())):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                names += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
                for top in (script.parent / name.partition(".")[0] for name in names):
                    for path in (top.with_suffix(".py"), *(top.rglob("*.py") if top.is_dir() else ())):
                        if path.is_file() and path != script and path not in found:
                            found[path] = None
                            todo.append(path)
    return list(found)


def load(bundle: Bundle, script: str) -> Loaded:
    """Run the script, or reuse a recent load of the same files. An error in it becomes a `ValueError`."""
    with _lock:
        return _load(_Same(fingerprint([str(bundle.folder), bundle.digests]), bundle), script)


def function_in(loaded: Loaded, script: str, name: str) -> Callable[..., Any]:
    function: Callable[..., Any] | None = getattr(loaded.module, name, None)
    if not callable(function):
        functions = [key for key, item in vars(loaded.module).items() if isinstance(item, types.FunctionType)]
        raise ValueError(f"{script} has no function {name!r}; {suggestion(name, functions)}")
    return function


@dataclass(frozen=True)
class _Same:
    key: str
    bundle: Bundle = field(compare=False)


@lru_cache(maxsize=4)
def _load(same: _Same, script: str) -> Loaded:
    bundle, root = same.bundle, same.bundle.folder
    if not all(file_digest(root / name) == digest for name, digest in bundle.digests.items()):
        bundle.unpack(root := Path(tempfile.mkdtemp(prefix=scratch_prefix(guarded_tag()))))
    module = types.ModuleType(_MODULE + same.key)
    module.__file__ = str(root / script)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    (_stubs() / f"{module.__name__}.py").write_text(_STUB.format(module.__file__), encoding="utf-8")
    loaded = Loaded(root, (root / script).parent, frozenset(bundle.contents), module)
    source = python_source(bundle.contents[script], Path(script))
    try:
        with running(loaded):
            exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"loading {script} raised {type(error).__name__}: {error}") from None
    return loaded


@cache
def _stubs() -> Path:
    """A folder on `sys.path` with a stub for each model's module, which a spawned process can import."""
    sys.path.append(folder := tempfile.mkdtemp(prefix=scratch_prefix(guarded_tag())))
    return Path(folder)


@contextmanager
def running(loaded: Loaded) -> Iterator[None]:
    """Enter this to run a model's code: its imports work, its processes are tagged, and its reads are noted.

    Threads share `sys.modules`, and a function may import at any time. So any number of threads may run one
    model at once, but another model waits until they have all left it.
    """
    outside = getattr(_watching, "model", None)
    _install_watch()
    try:
        _switch_to(loaded)
        with tagged(guarded_tag()), _may_have_children():
            yield
    finally:
        _switch_to(outside)


@shared
def _may_have_children() -> Iterator[None]:
    """Let a model's `multiprocessing` work as it does in the driver.

    A nanny's worker is a daemon, which may have no children, and would start them in another way.
    """
    if not (process := multiprocessing.current_process()).daemon:
        yield
        return
    method, process.daemon = multiprocessing.get_start_method(allow_none=True), False
    multiprocessing.set_start_method(None, force=True)
    try:
        yield
    finally:
        process.daemon = True
        multiprocessing.set_start_method(method, force=True)


def _switch_to(loaded: Loaded | None) -> None:
    """Leave the model that this thread is running, and enter another unless that is None."""
    with _turns:
        _threads_in_current.discard(thread := threading.get_ident())
        _turns.notify_all()
        _watching.model = None
        if loaded is not None:
            _turns.wait_for(lambda: _current == [loaded] or not _threads_in_current)
            if _current != [loaded]:
                _make_current(loaded)
            _threads_in_current.add(thread)
        _watching.model = loaded


def is_running(loaded: Loaded) -> bool:
    return getattr(_watching, "model", None) is loaded


def _make_current(loaded: Loaded) -> None:
    """Swap this model's modules in for the previous one's, since each may have its own `helper.py`."""
    _hide_current()
    # The folder goes last, so that a file that the model never imports cannot shadow a module that we need.
    sys.path.append(str(loaded.search))
    if _BesideFirst not in sys.meta_path:
        sys.meta_path.insert(0, _BesideFirst)
    sys.modules.update(loaded.beside)
    importlib.invalidate_caches()
    _current[:] = [loaded]


def _hide_current() -> None:
    for other in _current:
        with suppress(ValueError):
            sys.path.remove(str(other.search))
        other.beside = {name: m for name, m in sys.modules.copy().items() if _is_beside(other, name, m)}
        for name in other.beside:
            del sys.modules[name]
    _current.clear()


@on_leaving
def _unload() -> None:
    """Take every model out of this process, so that nobody else's import finds one of its modules."""
    _hide_current()
    _load.cache_clear()
    for name in [name for name in sys.modules.copy() if name.startswith(_MODULE)]:
        del sys.modules[name]
    with suppress(ValueError):
        sys.meta_path.remove(_BesideFirst)
    if _stubs.cache_info().currsize:
        with suppress(ValueError):
            sys.path.remove(str(_stubs()))
        _stubs.cache_clear()


class _BesideFirst:
    """An import hook by which the model's own modules win over installed ones of the same name."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        for loaded in _current if path is None else ():
            own = (loaded.search / name).relative_to(loaded.root).as_posix()
            if {f"{own}.py", f"{own}/__init__.py"} & loaded.listed:
                return PathFinder.find_spec(name, [str(loaded.search)])
        return None


def _is_beside(loaded: Loaded, name: str, module: Any) -> bool:
    """Whether a module is one of the model's own.

    Its name must match its path, since a virtual environment or this package may lie in the model's folder.
    """
    top, spec = name.partition(".")[0], getattr(module, "__dict__", {}).get("__spec__")
    if spec is None or top in ("pipeline", "sormcore"):
        return False
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    own = loaded.search / top
    return any(Path(place) == own.with_suffix(".py") or Path(place).is_relative_to(own) for place in places)


@cache
def _install_watch() -> None:
    sys.addaudithook(_note_read)


def _note_read(event: str, arguments: tuple[Any, ...]) -> None:
    """An audit hook that digests unlisted files that the model reads, so that an edit voids its calls."""
    if event != "open" or (loaded := getattr(_watching, "model", None)) is None:
        return
    if isinstance(arguments[0], int) or arguments[2] & (os.O_WRONLY | os.O_RDWR):
        return
    _watching.model = None  # computing the digest opens the file, and would enter this hook again
    try:
        path = Path(os.path.normpath(Path(os.fsdecode(arguments[0])).absolute()))
        if path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = path.parent.parent / f"{path.name.partition('.')[0]}.py"
        if not path.is_relative_to(loaded.root) or path.is_relative_to(sys.prefix):
            return
        name = path.relative_to(loaded.root).as_posix()
        # A file written since the model was loaded is taken for the model's scratch file, and is ignored.
        fresh = name not in loaded.listed and name not in loaded.read
        if (
            fresh
            and not loaded.since <= path.stat().st_mtime <= time.time() + _CLOCK_SLACK
            and (digest := file_digest(path))
        ):
            loaded.read[name] = digest
    except OSError:
        pass  # the model's own `open` will say so
    finally:
        _watching.model = loaded
