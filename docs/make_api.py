"""Write api.md from the docstrings: ``python docs/make_api.py``."""

import importlib
import inspect
import re
import textwrap
from pathlib import Path

from censored_mixture import CensoredMixture

PAGE = Path(__file__).with_name("api.md")
MODULES = [
    "model_selection",
    "metrics",
    "inference",
    "plotting",
    "datasets",
    "distributions",
    "families",
    "exceptions",
]
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def page() -> str:
    package = importlib.import_module("censored_mixture")
    shared = methods(CensoredMixture)
    named = [getattr(package, name) for name in package.__all__]
    parts = [
        "# API reference",
        "Generated from the docstrings by `python docs/make_api.py`.",
        " · ".join(
            f"[{name}](#{name.lower().replace(' ', '-')})"
            for name in ["Estimators and targets", "Methods of every estimator", *MODULES]
        ),
        "## Estimators and targets",
        *entries(sorted(named, key=inspect.isabstract), shared),
        "## Methods of every estimator",
        *entries(shared.values(), {}),
    ]
    for module_name in MODULES:
        module = importlib.import_module(f"censored_mixture.{module_name}")
        parts += [f"## {module_name}", as_markdown(module.__doc__)]
        named = [getattr(module, name) for name in module.__all__]
        parts += entries(sorted(named, key=lambda item: not inspect.isabstract(item)), {})
    return "\n\n".join(parts) + "\n"


def entries(items, described: dict) -> list[str]:
    """Describe each item, and each method once: under the first class that has it."""
    parts, described = [], dict(described)
    for item in items:
        parts.append(entry(item.__name__, item, "###"))
        for name, method in methods(item).items() if inspect.isclass(item) else ():
            if inspect.getdoc(described.get(name, "")) != inspect.getdoc(method):
                described[name] = method
                parts.append(entry(f"{item.__name__}.{name}", method, "####"))
    return parts


def methods(cls: type) -> dict:
    """Return the public methods that this package defines."""
    return {
        name: method
        for name, method in inspect.getmembers(cls, inspect.isroutine)
        if not name.startswith(("_", "set_"))
        and (getattr(method, "__module__", None) or "").startswith("censored_mixture")
    }


def entry(name: str, item, level: str) -> str:
    parts = [f"{level} `{name}`"]
    if not (inspect.isclass(item) and (inspect.isabstract(item) or issubclass(item, Warning))):
        parts.append(f"```text\n{signature(name, item)}\n```")
    parts.append(as_markdown(inspect.getdoc(item)))
    return "\n\n".join(parts)


def signature(name: str, item) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    ]
    return textwrap.fill(f"{name}{inspect.Signature(parameters)}", 96, subsequent_indent="    ")


def as_markdown(docstring: str) -> str:
    """Turn a numpydoc docstring's sections into lists, and its examples into code blocks."""
    opening, *sections = SECTION.split(docstring)
    parts = [opening.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts += [f"**{title}**", examples(body) if title == "Examples" else definitions(body)]
    return "\n\n".join(parts).replace("``", "`").replace("~~~", "```")


def examples(body: str) -> str:
    paragraphs = body.strip().split("\n\n")
    return "\n\n".join(f"~~~pycon\n{p}\n~~~" if p.startswith(">>>") else p for p in paragraphs)


def definitions(body: str) -> str:
    lines = []
    for item in re.split(r"\n(?=\S)", body.strip()):
        head, _, text = item.partition("\n")
        names, _, kind = head.partition(" : ")
        described = f": {' '.join(text.split())}" if text.strip() else ""
        lines.append(f"- `{names}`" + (f" ({kind})" if kind else "") + described)
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
