"""Extras, imported when first needed."""

import importlib
from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")


def require(module: str, extra: str) -> Any:
    """Import an optional module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except Exception as error:  # a library that does not load can raise anything
        package = module.partition(".")[0]
        missing = isinstance(error, ModuleNotFoundError) and error.name
        if not missing or missing.partition(".")[0] != package:
            raise ImportError(
                f"This needs {package}, which is installed but does not load "
                f"({type(error).__name__}: {error}). Run `pip install --force-reinstall {package}`."
            ) from error
        raise ImportError(
            f"This needs {package}. Run `pip install {package}`, or "
            f'`pip install ".[{extra}]"` in a clone of skdetect.'
        ) from error


def with_progress(items: Iterable[T], total: int, label: str, show: bool) -> Iterable[T]:
    """Wrap ``items`` in a progress bar if ``show`` is true."""
    return require("tqdm.auto", "progress").tqdm(items, total=total, desc=label) if show else items
