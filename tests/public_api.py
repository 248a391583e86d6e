"""The public names and signatures: python -m tests.public_api adds new ones to the record."""

import importlib
import inspect
import json
import pkgutil
from pathlib import Path

import skdetect

RECORD = Path(__file__).with_name("public_api.json")


def parameters(function):
    """Return each parameter as "name", "name=default", and with "*" first if keyword-only."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "")
        + name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for name, each in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def members(cls):
    """Yield the public methods and properties that skdetect itself defines for a class."""
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        ours = owner.__module__.startswith("skdetect") and not name.endswith("_request")
        if ours and not name.startswith("_"):
            member = getattr(cls, name)
            yield name, parameters(member) if callable(member) else None


def describe():
    """Return the parameters of every public callable by its name, and None for other names."""
    modules = [f".{each.name}" for each in pkgutil.iter_modules(skdetect.__path__)]
    found = {}
    for path in ["", *(name for name in modules if not name.startswith("._"))]:
        module = importlib.import_module(f"skdetect{path}")
        for name in module.__all__:
            item, key = getattr(module, name), f"{module.__name__}.{name}"
            # A scan returns its result: users do not build one.
            built = callable(item) and name != "ScanResult" and not name.endswith("Warning")
            found[key] = parameters(item) if built else None
            if inspect.isclass(item):
                found |= {f"{key}.{member}": value for member, value in members(item)}
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(describe().items()))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
