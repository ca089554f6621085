"""Finding a function in a user's code, and pickling it for processes that do not have that code."""

import functools
import hashlib
import importlib
import io
import marshal
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_FILE_MODULE_PREFIX = "_tdn_ray_file_"  # keeps a user's file from taking another module's name
_CACHED_FUNCTION = type(functools.cache(len))
_registry_lock = threading.Lock()  # cloudpickle has one list of modules for all threads


def module_in_file(path: Path) -> ModuleType:
    """Run a Python file as a module, unless that has been done since the file last changed.

    It can import the modules beside it.
    """
    path = path.resolve()
    source = path.read_bytes()
    name = _FILE_MODULE_PREFIX + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name in sys.modules:
        return sys.modules[name]
    _allow_imports_from(path.parent)
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module  # a dataclass looks for its module while it is being defined
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def module_named(name: str) -> ModuleType:
    """Import a module that is installed, or is in the working folder."""
    _allow_imports_from(Path.cwd())
    return importlib.import_module(name)


def pickled_by_value(function: Callable[..., Any]) -> bytes:
    """Pickle a function with its code, and with what it uses of any modules that are not installed.

    Installed modules go by name, so the process that unpickles it needs those too.
    """
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            # `functools.cache` pickles its functions by name, wherever they come from.
            if isinstance(value, _CACHED_FUNCTION) and value.__module__ in own_modules:
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, CodeType):  # cloudpickle may drop the file that tracebacks name
                return marshal.loads, (marshal.dumps(value),)
            if isinstance(value, ModuleType) and value.__name__ in own_modules:
                return ModuleType, (value.__name__,), _contents_of(value)
            return super().reducer_override(value)

    own_modules = _modules_not_installed()
    pickled = io.BytesIO()
    with _registry_lock:
        added = own_modules.keys() - cloudpickle.list_registry_pickle_by_value()
        for name in added:
            cloudpickle.register_pickle_by_value(own_modules[name])
        try:
            Pickler(pickled).dump(function)
        finally:
            for name in added:
                cloudpickle.unregister_pickle_by_value(own_modules[name])
    return pickled.getvalue()


def _allow_imports_from(folder: Path) -> None:
    """Put a folder last on Python's path, where its files cannot hide installed modules."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _modules_not_installed() -> dict[str, ModuleType]:
    """Return the modules that are loaded from Python files outside the installed packages."""
    installed = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    modules = {"__main__": sys.modules["__main__"]}  # in a notebook, it has no file
    for name, module in sys.modules.copy().items():
        if type(module) is not ModuleType or module.__name__ != name:
            continue
        file = vars(module).get("__file__") or ""
        is_ours = name.partition(".")[0] == "tdn_ray"  # every worker has it, wherever it is
        is_own = file.endswith(".py") and not file.startswith(installed) and not is_ours
        if not file:  # a package with no __init__.py has only folders
            folders = list(vars(module).get("__path__") or ())
            is_own = bool(folders) and all(_is_own_folder(each, installed) for each in folders)
        if is_own or name.startswith(_FILE_MODULE_PREFIX):
            modules[name] = module
    return modules


def _is_own_folder(folder: str, installed: tuple[str, ...]) -> bool:
    return Path(folder).is_dir() and not folder.startswith(installed)


def _contents_of(module: ModuleType) -> dict[str, Any]:
    """Return a module's variables, without those that say how it was imported."""
    left_out = ("__builtins__", "__loader__", "__path__", "__spec__")
    return {name: value for name, value in vars(module).items() if name not in left_out}


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
