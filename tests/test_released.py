"""A call that a release accepted is accepted still.

``released.json`` lists each public name of the last release, with its parameters. Run this module
to add the names of a new release; it never changes those that are there.
"""

import importlib
import inspect
import json
from pathlib import Path

import pytest

RECORD = Path(__file__).with_name("released.json")
MODULES = [
    f"censored_mixture{name}"
    for name in (
        *("", ".datasets", ".distributions", ".exceptions", ".families", ".inference", ".metrics"),
        *(".model_selection", ".plotting", ".semiparametric", ".target", ".variational"),
    )
]
RELEASED = json.loads(RECORD.read_text()) if RECORD.exists() else {}
# Defaults that gave wrong results, or misnamed what ran.
CORRECTED = {"algorithm": ("'em'", "'newton'"), "covariates": ("'weights'", "'auto'")}
CORRECTED["alpha"] = ("1.0", "0.02")


def parameters(item):
    try:
        listed = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def public_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item = getattr(module, name)
            yield f"{module.__name__}:{name}", item
            for member in dir(item) if inspect.isclass(item) else ():
                owner = next(base for base in item.__mro__ if member in vars(base))
                if not member.startswith("_") and owner.__module__.startswith(MODULES[0]):
                    yield f"{module.__name__}:{name}.{member}", getattr(item, member)


@pytest.mark.parametrize("module", MODULES)
def test_released_signatures_hold(module):
    current = dict(public_names())
    for name in (name for name in RELEASED if name.startswith(f"{module}:")):
        now = parameters(current[name])
        by_name = {parameter[0]: parameter for parameter in now}
        for position, (argument, kind, default) in enumerate(RELEASED[name]):
            _, new_kind, new_default = by_name.pop(argument)
            assert new_kind == kind, (name, argument)
            assert kind != "POSITIONAL_OR_KEYWORD" or now[position][0] == argument, name
            is_corrected = CORRECTED.get(argument) == (default, new_default)
            assert default in (None, new_default) or is_corrected, (name, argument)
        required = [new for new, kind, default in by_name.values() if default is None]
        assert all(by_name[new][1].startswith("VAR_") for new in required), name


if __name__ == "__main__":
    found = {name: parameters(item) for name, item in public_names()} | RELEASED
    lines = [f"{json.dumps(name)}: {json.dumps(listed)}" for name, listed in sorted(found.items())]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
