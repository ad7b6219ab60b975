"""A MkDocs hook that fills the pages of docs/reference/ from the package's own declarations.

Each of those pages has a short introduction and then MARKER. What follows the marker is for readers on
GitHub, and the site shows the generated text in its place.
"""

import ast
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import typer
from mkdocs.structure.pages import Page

import mshub_dist
from mshub_dist.cli.app import build
from mshub_dist.inputs.instances.header import HEADER_KEYS
from mshub_dist.inputs.instances.schema import FACTOR_AXES, OPTIONAL_TABLES, layouts
from mshub_dist.inputs.studies.files import toml_text
from mshub_dist.problem.fields import LIST, Field, fields_in
from mshub_dist.problem.validation import Rule
from mshub_dist.report.tables import TABLES

MARKER = "<!-- generated -->"
STUDY_RECORDS = (mshub_dist.Study, mshub_dist.Branch, mshub_dist.Promise, mshub_dist.Outage)
SIGNATURE_WIDTH = 80  # characters; a longer signature gets a line for each parameter


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    introduction, marker, _note = markdown.partition(MARKER)
    if not marker:
        return markdown
    paragraphs = GENERATORS[page.file.name]()
    return introduction + "\n\n".join(paragraphs)


def flags() -> Iterator[str]:
    program: Any = typer.main.get_command(build())
    for name, command in {"": program, **program.commands}.items():
        context = command.context_class(command)
        yield f"## mshub {name}"
        yield command.help
        rows = []
        for parameter in command.params:
            usage, meaning = parameter.get_help_record(context)
            without_type = re.sub(r" <.+>$", "", usage)
            rows.append([code(without_type), meaning])
        yield table(["Argument or flag", "Meaning"], rows)


def study_keys() -> Iterator[str]:
    for record in STUDY_RECORDS:
        heading = "General" if record is mshub_dist.Study else f"Keys of each {record.__name__.lower()}"
        sections: dict[str, list[list[str]]] = {}
        for key in dataclasses.fields(record):
            heading = key.metadata["section"] or heading  # a section lasts until the next begins
            sections.setdefault(heading, []).append(study_key_row(key))
        for heading, rows in sections.items():
            yield f"## {heading}"
            yield table(["Key", "Meaning"], rows)


def study_key_row(key: dataclasses.Field) -> list[str]:
    about = key.metadata
    meaning = about["comment"]
    if about["example"] not in (None, key.default):
        meaning += f" Example: {code(toml_text(about['example']))}."
    return key_row(key.name, meaning, about["rule"], key.default, about["first_format"])


def key_row(name: str, meaning: str, rule: Rule, default: object, first_format: int) -> list[str]:
    """A key of a TOML file. A required one has the default MISSING."""
    sentences = [f"{meaning}<br>It must be {rule.wanted}."]
    if default is dataclasses.MISSING:
        sentences.append("It is required.")
    elif isinstance(default, bool | int | float | str):
        sentences.append(f"The default is {code(toml_text(default))}.")
    if first_format > 1:
        sentences.append(f"It needs format {first_format}.")
    return [code(name), " ".join(sentences)]


def instance_columns() -> Iterator[str]:
    yield "## instance.toml"
    yield "The file states its `format`, and may have these keys."
    rows = []
    for key in HEADER_KEYS.values():
        default = dataclasses.MISSING if key.is_required else key.default
        rows.append(key_row(key.name, key.meaning, key.rule, default, key.first_format))
    yield table(["Key", "Meaning"], rows)

    for name, layout in layouts().items():
        yield f"## {name}"
        if name in FACTOR_AXES:
            yield "It holds [scenarios as factors](../formats.md#scenarios-as-factors), in format 3."
        elif name in OPTIONAL_TABLES:
            yield "This table may be left out."
        yield f"Required columns: {code_list(layout.required)}."
        if layout.optional:
            yield f"Optional columns: {code_list(layout.optional)}."
        if name in LIST:
            yield f"A row says that {LIST[name].phrase}. It needs format {LIST[name].first_format}."
        if fields_in(name):
            header = ["Column", "Meaning", "An empty cell", "First format"]
            yield table(header, map(column_row, fields_in(name)))


def column_row(field: Field) -> list[str]:
    empty = "is a fault"
    if field.empty is not None:
        empty = field.empty_means or f"{field.empty:g}"
    return [code(field.column), field.meaning, empty, str(field.first_format)]


def report_tables() -> Iterator[str]:
    yield table(["Table", "Columns"], ([code(name), code_list(TABLES[name].columns)] for name in TABLES))


def python_api() -> Iterator[str]:
    public = [getattr(mshub_dist, name) for name in mshub_dist.__all__]
    yield "## Functions"
    for function in filter(inspect.isfunction, public):
        yield f"### {function.__name__}"
        yield from describe_function(function)
    yield "## Classes"
    for kind in filter(inspect.isclass, public):
        yield f"### {kind.__name__}"
        yield from describe_class(kind)


def describe_class(kind: type) -> Iterator[str]:
    yield inspect.getdoc(kind) or ""
    if kind in STUDY_RECORDS:
        yield "Its fields are [keys of a study](study-keys.md)."
        return
    if issubclass(kind, Exception):
        yield f"It derives from {code_list(base.__name__ for base in kind.__bases__)}."
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("mshub_dist")]
    rows = [row for base in ours for row in field_rows(base)]
    if rows:
        yield table(["Field", "Type", "Remarks"], rows)
    members = {name: member for base in ours for name, member in vars(base).items()}
    for name, member in members.items():
        function = member.fget if isinstance(member, property) else member
        if not name.startswith("_") and inspect.isfunction(function):
            yield f"#### {kind.__name__}.{name}"
            yield from describe_function(function, is_property=function is not member)


def field_rows(kind: type) -> Iterator[list[str]]:
    """The public fields of a class as its source declares them, with the comments above and beside them."""
    lines = inspect.getsource(kind).splitlines()
    for field in definition(kind).body:
        if isinstance(field, ast.AnnAssign) and not ast.unparse(field.target).startswith("_"):
            first = field.lineno - 1
            while lines[first - 1].lstrip().startswith("#"):
                first -= 1
            comments = re.findall(r"# (.*)", "\n".join(lines[first : field.end_lineno]))
            yield [code(ast.unparse(field.target)), code(ast.unparse(field.annotation)), " ".join(comments)]


def describe_function(function: Callable, is_property: bool = False) -> Iterator[str]:
    """Types are spelt as in the source, since aliases such as ArrayLike are unreadable once expanded."""
    source = definition(function)
    returns = ast.unparse(source.returns)
    if is_property:
        yield python_block(f"{function.__name__}: {returns}")
    else:
        parameters = parameter_list(function, source)
        signature = f"{function.__name__}({', '.join(parameters)}) -> {returns}"
        if len(signature) > SIGNATURE_WIDTH:
            indented = "".join(f"    {parameter},\n" for parameter in parameters)
            signature = f"{function.__name__}(\n{indented}) -> {returns}"
        yield python_block(signature)
    yield inspect.getdoc(function) or ""


def parameter_list(function: Callable, source: ast.FunctionDef) -> list[str]:
    """It follows the function's signature, which may list keywords that the source takes as **options."""
    declared = {each.arg: ast.unparse(each) for each in (*source.args.args, *source.args.kwonlyargs)}
    texts: list[str] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self":
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in texts:
            texts.append("*")
        text = declared.get(name, name)
        if parameter.kind is parameter.VAR_KEYWORD:
            text = f"**{name}"
        if parameter.default is not parameter.empty:
            text += f" = {parameter.default!r}"
        texts.append(text)
    return texts


def definition(defined: type | Callable) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(defined))).body[0]


def code(text: str) -> str:
    return f"`{text}`"


def code_list(names: Iterable[str]) -> str:
    return ", ".join(map(code, names))


def python_block(text: str) -> str:
    return f"```python\n{text}\n```"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(row).replace("\n", " ") for row in (header, ["---"] * len(header), *rows)]
    return "\n".join(f"| {line} |" for line in lines)


# By the name of the page.
GENERATORS: dict[str, Callable[[], Iterator[str]]] = {
    "flags": flags,
    "study-keys": study_keys,
    "instance-columns": instance_columns,
    "report-tables": report_tables,
    "python-api": python_api,
}
