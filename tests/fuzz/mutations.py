"""Changes that keep a file's form. Nearly every change of a byte to a zip or to XML is refused at the door.

Each takes the input, a seeded `Random`, and `vary`, which gives a value in place of another.
"""

import copy
import re

from lxml import etree

from tests.fuzz.inputs import joined, parts_of

_VALUE = re.compile(rb'"[^"\n]*"|[^\s,;|=\[\]{}][^\n\t,;|=\[\]{}]*')
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def of_text(text, random, vary):
    """Changes one value, or drops, repeats or moves one line."""
    values = list(_VALUE.finditer(text))
    if values and random.random() < 0.8:
        value = random.choice(values)
        new = vary(value[0]) if random.random() < 0.85 else random.choice(values)[0]
        return text[: value.start()] + new + text[value.end() :]
    lines = text.split(b"\n")
    line = lines.pop(random.randrange(len(lines)))
    for _ in range(random.randrange(3)):
        lines.insert(random.randint(0, len(lines)), line)
    return b"\n".join(lines)


def of_table(text, random, vary):
    """Changes a value or a line; or adds, drops or fills a whole column, or cuts the table short."""
    if random.random() < 0.7:
        return of_text(text, random, vary)
    name, *lines = text.split(b"\n")
    rows = [line.split(b",") for line in lines if line] or [[b""]]
    place = random.randrange(max(map(len, rows)))
    header, cell = vary(b""), vary(b"")
    change = random.choice(["add", "drop", "fill", "cut"])
    if change == "cut":
        rows = rows[: random.randint(1, len(rows))]
    for number, row in enumerate(rows):
        if change == "add":
            row.insert(place, cell if number else header)
        elif change == "drop":
            row[place : place + 1] = []
        elif change == "fill" and number:
            row[place : place + 1] = [cell]
    return b"\n".join([name, *(b",".join(row) for row in rows), b""])


def of_xml(xml, random, vary):
    """Changes a text, an attribute or a name; or drops, repeats or moves an element. It stays well formed."""
    try:
        root = etree.fromstring(xml, etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError:
        return of_text(xml, random, vary)

    def varied(text):
        return _NOT_IN_XML.sub("", vary(text.encode()).decode(errors="ignore"))

    elements = list(root.iter(etree.Element))
    element, other = random.choice(elements), random.choice(elements)
    change = random.choice(["value"] * 5 + ["name", "drop", "repeat", "copy"])
    if change == "value":
        element = random.choice([each for each in elements if each.attrib or not len(each)])
        name = random.choice(element.keys() + [None] * (not len(element)))
        if name is None:
            element.text = varied(element.text or "")
        elif random.random() < 0.15:
            del element.attrib[name]
        else:
            element.set(name, varied(element.get(name)))
    elif change == "name":
        element.tag = other.tag
    elif change == "copy" or element is root:
        other.append(copy.deepcopy(element))
    elif change == "drop":
        element.getparent().remove(element)
    else:
        element.addnext(copy.deepcopy(element))
    return etree.tostring(root, encoding="utf-8")


def of_parts(text, random, vary):
    """Changes the XML of one part, and most often of a sheet."""
    parts = parts_of(text)
    (name,) = random.choices(list(parts), [10 if b"<sheetData" in xml else 1 for xml in parts.values()])
    parts[name] = of_xml(parts[name], random, vary)
    return joined(parts)


def of_bytes(content, random, vary):
    """Overwrites a byte, which leaves the offsets in a binary file as they were."""
    place = random.randrange(len(content) + 1)
    return content[:place] + bytes([random.choice([0, 1, 127, 128, 255, random.randrange(256)])]) + content[place + 1 :]
