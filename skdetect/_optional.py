"""Extras, imported when first needed."""

import importlib
from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")


def require(module: str, extra: str) -> Any:
    """Import an optional module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Run `pip install {package}`, or "
            f'`pip install ".[{extra}]"` in a clone of skdetect.'
        ) from error


def with_progress(items: Iterable[T], total: int, label: str, show: bool) -> Iterable[T]:
    """Wrap ``items`` in a progress bar if ``show`` is true."""
    return require("tqdm.auto", "progress").tqdm(items, total=total, desc=label) if show else items
