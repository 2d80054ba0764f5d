"""Write docs/api.md from the docstrings. Run `python docs/make_api.py` after changing a public docstring.

The docstrings are in numpydoc form. This script adds only the order of the page, its introduction, and its links to
the manual. tests/test_api_reference.py fails if the page is out of date.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from numpydoc.docscrape import NumpyDocString, Parameter

import dsel
import dsel.jax
import dsel.sklearn
from dsel._input.preparation import Preparation
from dsel._results import Alternatives, Candidate, Dropped, Effect, LevelTable, Step

PAGE = Path(__file__).with_name("api.md")
LINE_LENGTH = 120

INTRODUCTION = """\
<!-- Made from the docstrings by `python docs/make_api.py`. Change those, and not this file. -->

# API

This page describes each public function and class. Python's `help` and your editor show the same texts. Whatever is not
named here or in [Inside JAX](jax.md) is private, and may change.

Options must be given by name, as in `alpha=0.01`. In a signature they are the parameters after the `*`. Bad input
raises `ValueError`, a missing optional library `ImportError`, and a missing GPU `RuntimeError`."""


class Entry(NamedTuple):
    """A function or class that has a heading on the page."""

    name: str  # as a user writes it; a class that users only receive has no "dsel."
    subject: Callable[..., Any]
    same_parameters_as: "Entry | None" = None  # parameters with the same text as there are only named
    title: str | None = None  # the heading, if it is not the name

    @property
    def label(self) -> str:
        return self.title or f"`{self.name}`"

    @property
    def heading(self) -> str:
        # Anchors ignore case, so `dsel.Screen` needs another word to tell it from `dsel.screen`.
        if self.title is None and inspect.isclass(self.subject):
            return f"Class {self.label}"
        return self.label

    @property
    def anchor(self) -> str:
        """The anchor that GitHub gives the heading: lower case, no punctuation, and hyphens for spaces."""
        return re.sub(r"[^\w\- ]", "", self.heading.lower()).replace(" ", "-")


SELECT = Entry("dsel.select", dsel.select)
RANK = Entry("dsel.rank", dsel.rank, same_parameters_as=SELECT)
JAX_INIT = Entry("dsel.jax.init", dsel.jax.init, same_parameters_as=SELECT)

CHAPTERS = {
    "Functions": [
        SELECT,
        Entry("dsel.screen", dsel.screen, same_parameters_as=SELECT),
        RANK,
        Entry("dsel.validate", dsel.validate, same_parameters_as=SELECT),
        Entry("dsel.read", dsel.read, same_parameters_as=SELECT),
        Entry("dsel.conditional_entropy", dsel.conditional_entropy),
    ],
    "Results": [
        Entry("dsel.Result", dsel.Result),
        Entry("Step", Step),
        Entry("Effect", Effect),
        Entry("Alternatives", Alternatives),
        Entry("LevelTable", LevelTable),
        Entry("Candidate", Candidate),
        Entry("Dropped", Dropped),
        Entry("Preparation", Preparation),
        Entry("dsel.StopReason", dsel.StopReason, title="Stop reasons"),
        Entry("dsel.Screen", dsel.Screen),
        Entry("dsel.Ranking", dsel.Ranking),
        Entry("dsel.Validation", dsel.Validation),
        Entry("dsel.Dataset", dsel.Dataset),
        Entry("dsel.StudyWarning", dsel.StudyWarning),
    ],
    "scikit-learn": [
        Entry("dsel.sklearn.DifferentialSetSelector", dsel.sklearn.DifferentialSetSelector, same_parameters_as=SELECT),
        Entry("dsel.sklearn.RankSelector", dsel.sklearn.RankSelector, same_parameters_as=RANK),
    ],
    "JAX": [
        Entry("dsel.jax.select", dsel.jax.select),
        JAX_INIT,
        Entry("dsel.jax.step", dsel.jax.step),
        Entry("dsel.jax.finish", dsel.jax.finish),
        Entry("dsel.jax.screen", dsel.jax.screen, same_parameters_as=JAX_INIT),
        Entry("dsel.jax.rank", dsel.jax.rank, same_parameters_as=JAX_INIT),
        Entry("dsel.jax.encode", dsel.jax.encode),
        Entry("dsel.jax.Selection", dsel.jax.Selection),
        Entry("dsel.jax.State", dsel.jax.State),
        Entry("dsel.jax.ColumnScores", dsel.jax.ColumnScores),
        Entry("dsel.jax.RankedColumns", dsel.jax.RankedColumns),
    ],
}

# Where the manual says more about a function, a parameter or an attribute. Such links would lead nowhere in an editor,
# so they are not in the docstrings.
MANUAL_LINKS = {
    "dsel.select": "[the method](method.md)",
    "dsel.select.X": "[input](input.md)",
    "dsel.select.y": "[the class](input.md#the-class)",
    "dsel.select.order": "[pairs and triples](method.md#pairs-and-triples)",
    "dsel.select.bins": "[bins](input.md#bins)",
    "dsel.select.backend": "[backends](backends.md)",
    "dsel.select.memory": "[large data](scale.md)",
    "dsel.select.groups": "[groups](method.md#groups)",
    "dsel.select.target_as": "[classes or a measurement](input.md#classes-or-a-measurement)",
    "dsel.select.keep_scores": "[long selections](scale.md#long-selections)",
    "dsel.select.covariates": "[covariates](input.md#covariates)",
    "dsel.select.missing_as": "[missing values](input.md#missing-values)",
    "dsel.select.kinship": "[related rows](related.md)",
    "dsel.read": "[files](files.md)",
    "dsel.StudyWarning": "[warnings](warnings.md)",
    "dsel.screen": "[screens](method.md#screens)",
    "dsel.rank.criterion": "[rankings](method.md#rankings)",
    "dsel.conditional_entropy.n_levels": "[entropies inside JAX](jax.md#entropies)",
    "dsel.Result": "[reading a result](results.md)",
    "Result.to_dict": "[the JSON format](cli.md#json)",
    "Result.to_html": "[saving](results.md#saving)",
    "dsel.validate": "[does it predict?](findings.md#does-it-predict)",
    "Effect": "[how large is the effect?](findings.md#how-large-is-the-effect)",
    "Alternatives": "[is it this column?](findings.md#is-it-this-column-or-one-like-it)",
    "Step.net_gain": "[the net gain](method.md#the-net-gain)",
    "dsel.Screen.z": "[screens](method.md#screens)",
    "Step.test": "[the tests](method.md#the-tests)",
    "Step.replaces": "[the review](method.md#the-review)",
    "Step.merged": "[merged cells](method.md#merged-cells)",
    "Step.table": "[how a pick acts](results.md#how-a-pick-acts)",
    "dsel.Screen.merged": "[merged cells](method.md#merged-cells)",
    "dsel.jax.select": "[Inside JAX](jax.md)",
}


def make_page() -> str:
    """Give the whole text of the page."""
    blocks = [INTRODUCTION, _contents()]
    first_entry_of_method: dict[object, Entry] = {}
    for chapter, entries in CHAPTERS.items():
        blocks.append(f"## {chapter}")
        for entry in entries:
            blocks.append(f"### {entry.heading}")
            blocks += _describe(entry)
            for method in methods_of(entry):
                blocks.append(f"#### {method.heading}")
                first_entry = first_entry_of_method.setdefault(method.subject, method)
                if first_entry is method:
                    blocks += _describe(method)
                else:  # two classes inherit it
                    blocks.append(f"This is the same as {_link_to(first_entry)}.")
    return "\n\n".join(blocks) + "\n"


def methods_of(entry: Entry) -> list[Entry]:
    """List the public methods that dsel defines for a class. Those inherited from other libraries are left out."""
    if not inspect.isclass(entry.subject):
        return []
    methods = []
    for name, member in inspect.getmembers(entry.subject, inspect.isroutine):
        full_name = f"{entry.subject.__name__}.{member.__name__}"
        is_from_dsel = (getattr(member, "__module__", None) or "").startswith("dsel.")
        if is_from_dsel and not name.startswith("_"):
            methods.append(Entry(full_name, inspect.unwrap(member)))
    return methods


def parse_docstring(entry: Entry) -> NumpyDocString:
    """Split an entry's own docstring into its sections."""
    return NumpyDocString(inspect.cleandoc(entry.subject.__doc__ or ""))


def parameters_of(entry: Entry) -> list[inspect.Parameter]:
    """List the parameters in an entry's signature, without `self`."""
    parameters = inspect.signature(entry.subject).parameters
    return [parameter for name, parameter in parameters.items() if name != "self"]


def split_default(type_text: str) -> tuple[str, str | None]:
    """Split "int, default 64" into "int" and "64". "optional" means a default of None, and no default gives None."""
    if type_text.endswith(", optional"):
        return type_text.removesuffix(", optional"), "None"
    type_alone, _, default = type_text.partition(", default ")
    return type_alone, default or None


def _contents() -> str:
    lines = []
    for chapter, entries in CHAPTERS.items():
        links = ", ".join(_link_to(entry) for entry in entries)
        lines.append(f"- **{chapter}:** {links}")
    return "\n".join(lines)


def _describe(entry: Entry) -> list[str]:
    """Turn a docstring into blocks of Markdown: paragraphs, tables and code."""
    docstring = parse_docstring(entry)
    blocks = []
    is_called_by_users = inspect.isroutine(entry.subject) or docstring["Parameters"]
    if is_called_by_users:
        blocks.append(_code_block("text", _signature(entry)))
    blocks.append("\n".join(docstring["Summary"]))
    blocks.append("\n".join(docstring["Extended Summary"]))
    if entry.name in MANUAL_LINKS:
        blocks.append(f"See also {MANUAL_LINKS[entry.name]}.")
    blocks += _parameter_blocks(entry, docstring["Parameters"])
    blocks.append(_attribute_table(entry, docstring["Attributes"]))
    blocks.append(_outcome_list("Returns", docstring["Returns"]))
    blocks.append(_outcome_list("Raises", docstring["Raises"]))
    blocks.append("\n".join(docstring["Notes"]))
    blocks += _example_blocks(docstring["Examples"])
    return [block for block in blocks if block]


def _signature(entry: Entry) -> str:
    """Write a call with its defaults but without types, which the table of parameters gives in words."""
    untyped = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters_of(entry)]
    call = f"{entry.name}{inspect.Signature(untyped)}".replace("'", '"')
    return textwrap.fill(call, LINE_LENGTH, subsequent_indent="    ")


def _parameter_blocks(entry: Entry, parameters: list[Parameter]) -> list[str]:
    """Give a sentence that names the parameters explained for another entry, and a table of the rest."""
    other_entry = entry.same_parameters_as
    explained_elsewhere = parse_docstring(other_entry)["Parameters"] if other_entry else []
    rows = []
    repeated_names = []
    for parameter in parameters:
        if parameter in explained_elsewhere:
            repeated_names.append(f"`{parameter.name}`")
            continue
        type_text, default = split_default(parameter.type)
        default_text = "" if default is None else f"`{default}`"
        rows.append([f"`{parameter.name}`", type_text, default_text, _meaning(entry, parameter)])

    blocks = []
    if other_entry and repeated_names:
        sentence = f"These parameters are as in {_link_to(other_entry)}: {', '.join(repeated_names)}."
        blocks.append(textwrap.fill(sentence, LINE_LENGTH, break_on_hyphens=False))
    blocks.append(_table(["Parameter", "Type", "Default", "Meaning"], rows))
    return blocks


def _attribute_table(entry: Entry, attributes: list[Parameter]) -> str:
    rows = [[f"`{attribute.name}`", attribute.type, _meaning(entry, attribute)] for attribute in attributes]
    if entry.subject is dsel.StopReason:  # its docstring has each member's number in the place of a type
        return _table(["`dsel.StopReason`", "Value", "Meaning"], rows)
    return _table(["Attribute", "Type", "Meaning"], rows)


def _meaning(entry: Entry, member: Parameter) -> str:
    """Give the text of a parameter or an attribute as one line, with its link to the manual if it has one."""
    text = " ".join(member.desc)
    link = MANUAL_LINKS.get(f"{entry.name}.{member.name}")
    return text if link is None else f"{text} See {link}."


def _outcome_list(label: str, outcomes: list[Parameter]) -> str:
    """List what a function returns or raises."""
    if not outcomes:
        return ""
    lines = [f"**{label}**", ""]
    for outcome in outcomes:
        term = f"`{outcome.name}`, {outcome.type}" if outcome.name else _link_if_on_page(outcome.type)
        item = f"- {term}: {' '.join(outcome.desc)}"
        lines.append(textwrap.fill(item, LINE_LENGTH, subsequent_indent="  ", break_on_hyphens=False))
    return "\n".join(lines)


def _example_blocks(lines: list[str]) -> list[str]:
    """Keep the prose of an Examples section as it is, and put its Python sessions into code blocks."""
    if not lines:
        return []
    blocks = ["**Example**"]
    for paragraph in "\n".join(lines).split("\n\n"):
        is_session = paragraph.startswith(">>>")
        blocks.append(_code_block("pycon", paragraph) if is_session else paragraph)
    return blocks


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    rule = ["---"] * len(header)
    return "\n".join(_table_row(cells) for cells in (header, rule, *rows))


def _table_row(cells: Iterable[str]) -> str:
    escaped_cells = [cell.replace("|", r"\|") for cell in cells]
    return f"| {' | '.join(escaped_cells)} |"


def _code_block(language: str, code: str) -> str:
    return f"```{language}\n{code}\n```"


def _link_if_on_page(type_text: str) -> str:
    """Link the name of one of dsel's classes to its heading, and leave any other text as it is."""
    for entries in CHAPTERS.values():
        for entry in entries:
            if entry.subject.__name__ == type_text:
                return _link_to(entry)
    return type_text


def _link_to(entry: Entry) -> str:
    return f"[{entry.label}](#{entry.anchor})"


if __name__ == "__main__":
    PAGE.write_text(make_page(), encoding="utf-8")
