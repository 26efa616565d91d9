"""Writes the reference pages, from the settings' descriptions, the parts, the commands and the
docstrings. `conf.py` calls it whenever the site is built.
"""

import ast
import inspect
import re
import textwrap
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
from pydantic import BaseModel

import cosim
from cosim.cli.main import main
from cosim.config.layers import ImportedModel, Layer
from cosim.config.library import ROOT, shipped
from cosim.config.parts import Datasheet
from cosim.config.quantities import si, unit_of
from cosim.config.scenario import Scenario
from cosim.config.yaml_reader import read_yaml
from cosim.explore.definition import SweepFile
from cosim.explore.schema import meanings_of
from cosim.hardware.block import BlockSettings
from cosim.hardware.kinds import BUILT_IN
from cosim.netlist.description import NetlistFile
from cosim.onnx.trace import operator_names
from cosim.physics.laws.load import LAWS
from cosim.results.design import ChipDesign
from cosim.results.diagnosis import Diagnosis
from cosim.results.measures import MEASURES
from cosim.rtl.binding import RtlSettings

PACKAGE = Path(cosim.__file__).parent


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    cells = ((" ".join(str(cell).split()).replace("|", "\\|") for cell in line) for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def prose(docstring):
    """Return a docstring as Markdown. Its `Args:` and the like become lists."""
    parts = re.split(
        r"^(Args|Returns|Raises|Yields):\n", inspect.cleandoc(docstring or ""), flags=re.M
    )
    text = parts[0].strip()
    for title, body in zip(parts[1::2], parts[2::2], strict=True):
        items = re.split(r"\n(?=\w+: )", textwrap.dedent(body).strip())
        listed = (re.sub(r"^(\w+):", r"`\1`:", " ".join(item.split())) for item in items)
        text += f"\n\n**{title.replace('Args', 'Arguments')}**\n\n- " + "\n- ".join(listed)
    return text


def within(annotation):
    """Yield a type, and all that it is made of."""
    yield annotation
    for argument in () if get_origin(annotation) is Literal else get_args(annotation):
        yield from within(argument)


def models_in(field):
    found = (own for own in within(field.annotation) if isinstance(own, type))
    return [own for own in found if not get_args(own) and issubclass(own, BaseModel)]


def default_of(field):
    if field.is_required():
        return "required"
    if not isinstance(value := field.default, str | int | float) or value == "":
        return ""
    if isinstance(value, float) and value and (unit := unit_of(field)):
        return si(value, unit)
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def keys(model, prefix="", skipped=(), seen=()):
    """Yield each field's dotted key, the field and its meaning, with those of nested sections."""
    model.model_rebuild()
    meanings = meanings_of(model)
    for name, field in model.model_fields.items():
        if name in skipped:
            continue
        nested = [own for own in models_in(field) if own not in (model, *seen)]
        about = " ".join(prose(own.__doc__).split("\n\n")[0] for own in nested[:1])
        yield prefix + name, field, meanings.get(name, about)
        if len(nested) == 1:
            yield from keys(nested[0], f"{prefix}{name}.", seen=(*seen, model))


def settings_table(fields):
    rows = []
    for key, field, meaning in fields:
        literals = (own for own in within(field.annotation) if get_origin(own) is Literal)
        words = dict.fromkeys(f"`{word}`" for own in literals for word in get_args(own))
        notes = f" It takes {', '.join(words)}." * any(word not in meaning for word in words)
        notes += " *Cost only.*" * ("cost only" in field.metadata)
        rows.append((f"`{key}`", default_of(field), meaning + notes))
    return table(("Key", "Default", "Meaning"), rows)


def settings():
    yield "# Settings"
    yield "## A scenario"
    yield settings_table(own for own in keys(Scenario) if "." not in own[0])
    for name, field in Scenario.model_fields.items():
        if name == "network":
            yield "### network"
            yield "A list of these layers:"
            yield settings_table(keys(Layer))
            yield "Or a trained model:"
            yield settings_table(keys(ImportedModel))
        elif models := models_in(field):
            yield f"### {name}"
            yield settings_table(keys(models[0]))
    for title, model in (("A netlist", NetlistFile), ("A part", Datasheet), ("A sweep", SweepFile)):
        yield f"## {title}"
        yield settings_table(own for own in keys(model) if not re.match(r"(tech|def)\w+\.", own[0]))
    yield "## ONNX operators"
    yield ", ".join(operator_names()) + "."


def blocks():
    yield "# Blocks and laws"
    yield (
        "A block's [part](parts.md), the netlist and the scenario's `hardware` fill these "
        "settings, and so replace the defaults. A setting that is *cost only* changes no value. "
        "Under a technology, the *derived* ones follow from the circuit unless you set them. "
        "All blocks take:"
    )
    yield settings_table(keys(BlockSettings))
    for kind, block in sorted(BUILT_IN.items()):
        yield f"## {kind}"
        yield prose(inspect.getmodule(block).__doc__ if block.__doc__ is None else block.__doc__)
        facts = {
            "Ports": block.ports,
            "Parts": shipped(f"components/{kind}"),
            "Derived": block.derives,
        }
        listed = {title: ", ".join(f"`{name}`" for name in own) for title, own in facts.items()}
        yield "\n".join(f"- **{title}:** {names}" for title, names in listed.items() if names)
        yield settings_table(keys(block.settings_type, skipped=BlockSettings.model_fields))
    yield "## rtl"
    yield "These are the settings of every [block in Verilog](../reference/rtl.md)."
    yield settings_table(keys(RtlSettings, skipped=BlockSettings.model_fields))
    yield "## Device laws"
    yield "A device's part has these settings, and those of its law."
    yield settings_table(keys(cosim.DeviceSettings))
    for name, law in LAWS.items():
        yield f"### {name}"
        yield settings_table(keys(law.settings_type, skipped=cosim.DeviceSettings.model_fields))


def _shown(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_shown(own)}" for key, own in value.items()) + "}"
    return f"[{', '.join(map(_shown, value))}]" if isinstance(value, list) else str(value)


def parts():
    yield "# What ships"
    for folder in ("netlists", "scenarios", "scenarios/sweeps", "scenarios/paper"):
        yield f"## {folder.replace('scenarios/', '').replace('paper', 'The paper').capitalize()}"
        prefix = "paper/" * folder.endswith("paper")
        files = shipped(folder).items()
        rows = (
            (f"`{prefix}{name}`", read_yaml(own).get("description") or "") for name, own in files
        )
        yield table(("Name", "Is"), rows)
    yield "## Parts"
    for folder in sorted((ROOT / "components").iterdir()):
        yield f"### {folder.name}"
        for name, file in shipped(f"components/{folder.name}").items():
            sheet = read_yaml(file).data
            yield f"#### {name}"
            node = f" Its node is {sheet.get('node')}." * ("node" in sheet)
            yield f"{sheet.get('description', '')}.{node} {sheet.get('source', '')}"
            rows = [(f"`{key}`", _shown(own), "") for key, own in sheet.get("settings", {}).items()]
            for key, own in sheet.get("figures", {}).items():
                origin = own.get("source") or f"*Assumed.* {own['assumption']}"
                rows.append((f"`{key}`", _shown(own["value"]), origin))
            yield table(("Setting", "Value", "Origin"), rows) if rows else ""


def commands():
    yield "# Commands"
    for name, command in sorted(main.commands.items()):
        context = click.Context(command, info_name=f"cosim {name}")
        yield f"## cosim {name}"
        yield f"```text\ncosim {name} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield prose(command.help).replace("\b\n", "")
        options = filter(None, (own.get_help_record(context) for own in command.params))
        rows = [(f"`{flags}`", text) for flags, text in options]
        yield table(("Option", "Meaning"), rows) if rows else ""


def results():
    yield "# Results"
    yield "Units are SI, and shares are fractions. The objects in Python have the same fields."
    files = {"result": cosim.Result, "diagnosis": Diagnosis, "design": ChipDesign}
    for name, model in files.items():
        yield f"## {name}.json"
        rows = [(f"`{key}`", meaning) for key, _, meaning in keys(model)]
        rows += [(f"`{key}`", own.description) for key, own in model.model_computed_fields.items()]
        yield table(("Field", "Meaning"), (row for row in rows if "epochs." not in row[0]))
    yield "## Measures"
    yield "A sweep's objectives and constraints take these."
    rows = ((f"`{m.name}`", m.title, f"`{m.column}`", m.example) for m in MEASURES.values())
    yield table(("Measure", "Is", "In `result.json`", "A bound looks like"), rows)


def _definition(file, name):
    tree = ast.parse(Path(file).read_text("utf-8"))
    return next(node for node in tree.body if getattr(node, "name", None) == name)


def _signature(node):
    result = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    return f"{node.name}({arguments}){result}"


def _members(node):
    """Yield a class's public attributes and methods that have a docstring."""
    for member, following in pairwise([*node.body, None]):
        match member, following:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                yield name, text
            case ast.FunctionDef(name=name), _ if ast.get_docstring(member):
                is_property = any("property" in ast.unparse(own) for own in member.decorator_list)
                yield name if is_property else _signature(member), ast.get_docstring(member)


def _documented(nodes):
    """`nodes` are a function, or a class and its bases."""
    if isinstance(nodes[0], ast.FunctionDef):
        yield f"```python\ndef {_signature(nodes[0])}\n```"
    yield prose(ast.get_docstring(nodes[0]))
    classes = (node for node in reversed(nodes) if isinstance(node, ast.ClassDef))
    members = {own[0].split("(")[0]: own for node in classes for own in _members(node)}
    for name, (shown, text) in members.items():
        if not name.startswith("_"):
            yield f"- `{shown}`\n\n{textwrap.indent(prose(text), '  ')}"


def python():
    yield "# Python"
    yield "## cosim"
    public = {name: getattr(cosim, name) for name in cosim.__all__ if not name.startswith("_")}
    types = []
    for name, value in sorted(public.items(), key=lambda item: item[0][0].isupper()):
        if not (inspect.isfunction(value) or (isinstance(value, type) and not get_args(value))):
            types.append(f"`{name}`")
            continue
        yield f"### {name}"
        if isinstance(value, type) and issubclass(value, BaseModel):
            yield prose(value.__doc__)
            continue
        chain = getattr(value, "__mro__", [inspect.unwrap(value)])
        ours = [own for own in chain if own.__module__.startswith("cosim")]
        ours = ours[:1] + [own for own in ours[1:] if own.__name__ not in public]
        yield from _documented([_definition(inspect.getfile(own), own.__name__) for own in ours])
    yield "### Types of settings"
    yield f"{', '.join(types)}. A setting of such a type takes text with a unit, such as `2 ns`."
    yield "## cosim.torch"  # It is read and not imported, so that the site builds without PyTorch.
    for node in ast.parse((PACKAGE / "torch" / "__init__.py").read_text("utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cosim.torch."):
            for name in (alias.name for alias in node.names if alias.name[0] != "_"):
                file = PACKAGE.parent / f"{node.module.replace('.', '/')}.py"
                yield f"### {name}"
                yield from _documented([_definition(file, name)])


def write_reference(folder):
    folder.mkdir(exist_ok=True)
    for page in (settings, blocks, parts, commands, results, python):
        text = "\n\n".join(filter(None, page())) + "\n"
        (folder / f"{page.__name__}.md").write_text(text, "utf-8")
