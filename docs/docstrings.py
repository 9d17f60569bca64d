"""A Griffe extension that turns the docstrings' "name : description" sections into Markdown."""

import re

import griffe

HEADING = re.compile(r"(?m)^(\w[\w ]*)\n-{3,}\n")
ENTRY = re.compile(r"(?m)^([\w*]+(?:, [\w*]+)*) : ")
OUTSIDE_CODE = re.compile(r"(`[^`]*`)|([\[\]<*])")


class Sections(griffe.Extension):
    def on_object(self, *, obj, **_):
        if obj.docstring:
            text = OUTSIDE_CODE.sub(_escaped, obj.docstring.value)
            obj.docstring.value = ENTRY.sub(r"- `\1`: ", HEADING.sub(r"**\1**\n\n", text))


def _escaped(match):
    """Shapes such as ([date,] k) are not links, and products are not emphasis."""
    return match[1] or f"&#{ord(match[2])};"
