"""The manual's reference, as plain Markdown made from the docstrings. To rewrite it: python -m tests.test_docs"""

import inspect
import re
import textwrap
import unicodedata
from functools import cached_property

import letfarb

MODULES = {
    "letfarb": (letfarb, "Jobs, their results, and the backtrader parts."),
    "strategies": (letfarb.strategies, "The recipes, the classes to build on, and sizers."),
    "reports": (letfarb.reports, "Analyzers that see option contracts. Add one with `cerebro.addanalyzer`."),
    "models": (letfarb.models, "Mathematics on arrays."),
}
SIGNS = {"sum": "Σ", "int": "∫", "pm": "±", "mid": "|", "quad": "", "varepsilon": "ε"}
SIGNS |= {name: unicodedata.lookup(f"GREEK SMALL LETTER {name}") for name in ("tau", "kappa", "theta", "sigma", "rho")}
BACKTRADERS = {
    "start",
    "stop",
    "next",
    "prenext",
    "init",
    "notify",
    "submit",
    "cancel",
    "getposition",
    "getcommissioninfo",
    "datetime",
    "p",
}


def public():
    return {name: getattr(module, name) for module, _ in MODULES.values() for name in module.__all__}


def sections_of(thing):
    """By title, with the text before the first under an empty one."""
    parts = re.split(r"\n\n(\w+)\n-{4,}\n", inspect.cleandoc(thing.__doc__))
    return {"": parts[0]} | dict(zip(parts[1::2], parts[2::2], strict=True))


def _without_latex(text):
    text = re.sub(r"\\frac\{(.*?)\}\{(.*?)\}", r"\1 / \2 ·", text)
    text = re.sub(r"\\hat (\w)", "\\1\N{COMBINING CIRCUMFLEX ACCENT}", text)
    return re.sub(r"\\([a-z]+)", lambda found: SIGNS.get(found[1], found[1]), re.sub(r"\\sqrt\{(\w)\}", r"√\1", text))


def _prose(text):
    text = _without_latex(text)
    text = re.sub(
        r"\.\. math::(.*?)(?=\n\n\S|\Z)", lambda m: f"```text\n{textwrap.dedent(m[1]).strip()}\n```", text, flags=re.S
    )
    return text.replace(":math:", "").replace("``", "`").replace("``text", "```text").replace("\n``\n", "\n```\n")


def _entries(title, text):
    rows = re.findall(r"^(\S.*)\n?((?: {4}.*\n?)*)", text, re.M)
    rows = [(names, _prose(" ".join(meaning.split()))) for names, meaning in rows]
    if title == "Returns":
        return "\n".join(f"**Returns** `{kind}`. {meaning}".rstrip() for kind, meaning in rows)
    lines = [f"| `{names.replace(', ', '`, `')}` | {meaning} |" for names, meaning in rows]
    return "\n".join([f"| {title[:-1]} | Meaning |", "|---|---|", *lines])


def _body(thing):
    for title, text in sections_of(thing).items():
        yield f"```pycon\n{text}\n```" if title == "Examples" else _entries(title, text) if title else _prose(text)


def call_of(thing):
    """Its parameters, without their types. None for a class that users do not construct by arguments of its own."""
    function = vars(thing).get("__init__") if isinstance(thing, type) else thing
    if function is None or ("Parameters" not in sections_of(thing) and isinstance(thing, type)):
        return None
    own = [one for one in inspect.signature(function).parameters.values() if one.name not in ("self", "cls")]
    if not own and isinstance(thing, type):
        return None
    return inspect.Signature([one.replace(annotation=one.empty) for one in own])


def _signature(name, thing):
    text = re.sub(r"<function (\w+) at \w+>", r"\1", f"{name}{call_of(thing)}")
    return f"```text\n{textwrap.fill(text, 100, subsequent_indent='    ')}\n```"


def _members(cls):
    for name, member in vars(cls).items():
        member = getattr(member, "__func__", member)
        if name.startswith("_") or name in BACKTRADERS or isinstance(member, type):
            continue
        if isinstance(member, property | cached_property):
            text = _prose(" ".join(member.__doc__.split())) if (member.__doc__ or "").endswith(".") else ""
            yield f"`{name}`" + f": {text}" * bool(text), None
        elif inspect.isfunction(member) and member.__doc__ and member.__module__.startswith("letfarb"):
            yield name, member


def _entry(name, thing):
    yield f"## {name}"
    if call_of(thing) is not None:
        yield _signature(name, thing)
    yield from _body(thing)
    members = list(_members(thing)) if isinstance(thing, type) else []
    if properties := [text for text, method in members if method is None]:
        yield "\n".join(f"- {text}" for text in properties)
    for own, method in (member for member in members if member[1]):
        yield from (f"### {name}.{own}", _signature(own, method), *_body(method))


def pages():
    """The text of each, by file name."""
    found = {}
    for short, (module, about) in MODULES.items():
        names = [name for name in module.__all__ if module is letfarb or name not in letfarb.__all__]
        parts = [f"# {module.__name__}", "<!-- Made from the docstrings by: python -m tests.test_docs -->", about]
        parts += [
            part
            for name in sorted(names, key=lambda n: (n[0].isupper(), n))
            for part in _entry(name, getattr(module, name))
        ]
        found[f"{short}.md"] = "\n\n".join(parts) + "\n"
    return found
