"""Write reference.md from the commands, config classes and public functions themselves."""

import ast
import inspect
import json
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import srbmodel
from srbmodel.cli import build_app
from srbmodel.core.registry import MODELS, VARIANTS, config_class

PAGE = Path(__file__).with_name("reference.md")
_INTRODUCTION = """# Reference

This is the whole public interface: what is listed here keeps working in later releases.
`make reference` writes this page from the code.
"""
_LEAST_SHARING = 4
_RUN_MEMBERS = (
    "`path`, `info`, `model`, `converged`, `level`, `tables`, `parameters`, `sample_stats`, "
    "`draws`, `inputs`, `to_arviz()`, `save()` and `close()`; "
    "see [results.md](results.md#in-python)."
)


def _cell(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def _commands(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, command in sorted(group.commands.items()):
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def _names(parameter: Any) -> list[str]:
    is_option = parameter.param_type_name == "option"
    return [*parameter.opts, *parameter.secondary_opts] if is_option else [parameter.name.upper()]


def _flag_row(parameter: Any) -> str:
    default = "required" if parameter.required else parameter.default
    default = "" if default is None or default is False else getattr(default, "value", default)
    return f"| `{'`, `'.join(_names(parameter))}` | {default} | {_cell(parameter.help)} |"


def _is_reading(parameter: Any) -> bool:
    return parameter.rich_help_panel == "Reading the file"


def _common_rows(parameters: list[Any]) -> list[str]:
    """For each flag, the row that most commands share, if enough do."""
    flags = [p for p in parameters if p.param_type_name == "option" and not _is_reading(p)]
    counts = Counter((flag.name, _flag_row(flag)) for flag in flags)
    common: dict[str, str] = {}
    for (name, row), commands in counts.most_common():
        if commands >= _LEAST_SHARING:
            common.setdefault(name, row)
    return sorted(common.values())


def _command_sections() -> Iterator[str]:
    heading = "\n| Argument | Default | Meaning |\n|---|---|---|"
    commands = dict(_commands(typer.main.get_command(build_app()), "srbmodel"))
    parameters = [p for command in commands.values() for p in command.params]
    common = _common_rows(parameters)
    yield "## Commands"
    for name, command in commands.items():
        reading = [p for p in command.params if _is_reading(p)]
        shared = [p for p in command.params if p not in reading and _flag_row(p) in common]
        own = [p for p in command.params if p not in reading + shared]
        yield f"\n### {name}\n\n{_cell(command.help)}"
        for title, listed in {"Common": shared, "Reading": reading}.items():
            if listed:
                names = " ".join(f"`{_names(p)[0]}`" for p in listed)
                yield f"[{title} flags](#{title.lower()}-flags): {names}."
        if own:
            yield heading
            yield from map(_flag_row, own)
    yield f"\n### Common flags\n\nThese hold for the commands that list them as common.\n{heading}"
    yield from common
    yield f"\n### Reading flags\n{heading}"
    yield from {p.name: _flag_row(p) for p in parameters if _is_reading(p)}.values()


def _meanings(schema: type[BaseModel]) -> dict[str, str]:
    """The text under each key. pydantic could read it, but then every command would wait."""
    meanings = {}
    for section in reversed(schema.__mro__[: schema.__mro__.index(BaseModel)]):
        for key, below in pairwise(ast.parse(inspect.getsource(section)).body[0].body):
            if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr):
                meanings[key.target.id] = ast.literal_eval(below.value)
    return meanings


def _keys(schema: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, str, str]]:
    meanings = _meanings(schema)
    for name, field in schema.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        table = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        if table is not None:
            inner = ".NAME." if get_origin(field.annotation) is dict else "."
            yield from _keys(table, prefix + name + inner)
            continue
        default = field.get_default(call_default_factory=True)
        shown = "" if field.is_required() or default in (None, "", (), {}) else json.dumps(default)
        choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
        listing = f" Choices: `{'`, `'.join(choices)}`." if len(choices) > 1 else ""
        yield prefix + name, f"`{shown}`" if shown else "", _cell(meanings.get(name)) + listing


def _config_sections() -> Iterator[str]:
    rows = {model: [r for r in _keys(config_class(model)) if r[0] != "model"] for model in MODELS}
    both = [row for row in rows["births"] if row in rows["mortality"]]
    yield '\n## Config keys\n\nEach config sets `model` to `"births"` or `"mortality"`.'
    own = {model: [row for row in found if row not in both] for model, found in rows.items()}
    for model, variant in VARIANTS:
        found = _keys(config_class(model, variant))
        own[variant] = [row for row in found if row not in rows[model] and row[0] != "model"]
    for title, keys in {"both models": both, **own}.items():
        yield f"\n### Keys of {title}\n\n| Key | Default | Meaning |\n|---|---|---|"
        yield from (f"| `{key}` | {default} | {meaning} |" for key, default, meaning in keys)


def _signature(member: Any) -> str:
    if member in (srbmodel.Run, srbmodel.ReadOptions):
        return ""
    signature = inspect.signature(member)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def _python_sections() -> Iterator[str]:
    yield "\n## Python\n\n`help(NAME)` gives each one's details."
    for module in (srbmodel, srbmodel.classical, srbmodel.figures):
        yield f"\n### {module.__name__}\n\n| Name | Purpose |\n|---|---|"
        for name in module.__all__:
            member = getattr(module, name)
            if not inspect.ismodule(member):
                purpose = _cell((member.__doc__ or "").split("\n\n")[0])
                members = f" It has {_RUN_MEMBERS}" if member is srbmodel.Run else ""
                yield f"| `{name}{_signature(member)}` | {purpose}{members} |"


def reference() -> str:
    sections = [*_command_sections(), *_config_sections(), *_python_sections()]
    return "\n".join([_INTRODUCTION, *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
