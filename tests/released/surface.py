"""The public names and flags as plain data. Run at a release, it prints what that release promises."""

import dataclasses
import inspect
import json

import typer

import mshub_dist
from mshub_dist.cli.app import build


def parameters(function):
    """How each parameter can be given, and its default."""
    found = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        default = "required" if each.default is each.empty else repr(each.default)
        place = position if each.kind is each.POSITIONAL_OR_KEYWORD else "keyword"
        if each.kind is not each.VAR_KEYWORD:
            found[each.name] = f"{place}: {'a function' if default.startswith('<function') else default}"
    return found


def surface():
    found = {}
    for name in mshub_dist.__all__:
        value = getattr(mshub_dist, name)
        if inspect.isfunction(value):
            found[name] = parameters(value)
            continue
        fields = (
            [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        members = [member for member in dir(value) if member[0] != "_" and not hasattr(Exception, member)]
        found[name] = dict.fromkeys(sorted({*fields, *members}), "member")
        for member in members:
            if inspect.isfunction(method := getattr(value, member)):
                found[f"{name}.{member}"] = parameters(method)
    for name, command in typer.main.get_command(build()).commands.items():
        found[f"mshub {name}"] = {
            each.opts[0]: "required" if each.required else str(each.default) for each in command.params
        }
    return found


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
