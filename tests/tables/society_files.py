"""The Society's XTbML files, read with patterns so as to owe nothing to our reader."""

import re
from importlib.util import find_spec
from pathlib import Path


def society_text(identity):
    path = Path(find_spec("pymort").origin).parent / "table_xml" / f"t{identity}.xml"
    return path.read_text(encoding="utf-8-sig")


def plain_rates(identity, index=0, age=None):
    """By age, or for one age of a scale by year."""
    text = society_text(identity).split("<Values>")[1 + index].split("</Values>")[0]
    if age is not None:
        text = text.split(f'<Axis t="{age}">')[1].split("</Axis>")[0]
    return {int(key): float(rate) for key, rate in re.findall(r'<Y t="(\d+)">([^<]+)<', text)}
