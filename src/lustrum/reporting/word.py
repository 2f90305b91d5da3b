"""Writes a report as a Word document, with real headings, tables and figures."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import datetime
from importlib import resources
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from lustrum.reporting.document import (
    SIMULATED,
    Block,
    Chart,
    Document,
    Prose,
    Section,
    Table,
    Text,
    shade,
)
from lustrum.reporting.page import pages

_BLUE, _SOFT = "14466B", "566472"
_WIDTH = 9792  # of the text, in twentieths of a point
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_TONES = {"warning": "FDF5E4", "stop": "FCECEA", "prompt": "FFF2A8"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff\u00ad]")


def _clean(text: str) -> str:
    return _NOT_XML.sub("", text)


def _fill(colour: str) -> str:
    return f'<w:shd {_NAMESPACE} w:val="clear" w:color="auto" w:fill="{colour}"/>'


def _picture(svg: str) -> io.BytesIO:
    import resvg_py

    fonts = resources.files("matplotlib").joinpath("mpl-data", "fonts", "ttf")
    files = [str(fonts.joinpath(f"DejaVuSans{kind}.ttf")) for kind in ("", "-Bold")]
    drawn = resvg_py.svg_to_bytes(svg, skip_system_fonts=True, font_files=files, dpi=96, width=1000)
    return io.BytesIO(bytes(drawn))


def _in_bold(word: str) -> int:
    """The room for a word of a heading, which must not break even in a wide font."""
    return round(1.25 * len(word))


def _room(text: str) -> int:
    """The room for a cell's text, in which a percent sign is as wide as two figures."""
    return len(text) + text.count("%")


def _widths(table: Table, cells: Sequence[Sequence[str]]) -> list[int]:
    needed = [
        max(min(max(map(_room, texts), default=0), 60), *map(_in_bold, column.title.split()), 3) + 2
        for column, *texts in zip(table.columns, *cells, strict=True)
    ]
    # Numbers must not wrap, so text gives way first.
    fixed = sum(n for n, column in zip(needed, table.columns, strict=True) if column.numeric)
    spare, wanted = max(108 - fixed, 14), sum(needed) - fixed
    needed = [
        n if column.numeric or wanted <= spare else max(n * spare // wanted, min(n, 14))
        for n, column in zip(needed, table.columns, strict=True)
    ]
    return [_WIDTH * width // sum(needed) for width in needed]


def _table_xml(table: Table, style: str) -> str:
    """Writes a table's XML in one piece, since adding cells one by one takes a time that grows as
    their square."""
    cells = [[table.cell(row, column) for column in table.columns] for row in table.rows]
    widths, short = _widths(table, cells), len(cells) < 26
    size = '<w:sz w:val="14"/>' * (len(widths) > 8)

    def line(
        texts: Sequence[str],
        fills: Sequence[str | None],
        *,
        bold: bool,
        header: bool,
        last: bool = False,
    ) -> str:
        together = "<w:keepNext/>" * ((short or header) and not (last and not table.note))
        cells_xml = "".join(
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{_fill(fill) if fill else ""}'
            + '<w:vAlign w:val="bottom"/>' * header
            + f'</w:tcPr><w:p><w:pPr><w:pStyle w:val="{style}"/>{together}'
            f'<w:jc w:val="{"right" if column.numeric else "left"}"/></w:pPr><w:r><w:rPr>'
            f'{"<w:b/>" * bold}{size}</w:rPr><w:t xml:space="preserve">{escape(_clean(text))}'
            "</w:t></w:r></w:p></w:tc>"
            for text, fill, width, column in zip(texts, fills, widths, table.columns, strict=True)
        )
        return f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * header}</w:trPr>{cells_xml}</w:tr>"

    rows = [
        line([c.title for c in table.columns], ["E6EDF3"] * len(widths), bold=True, header=True)
    ]
    for row, texts in zip(table.rows, cells, strict=True):
        fills = [shade(row, column) or _TONES.get(row.get("_tone", "")) for column in table.columns]
        rows.append(
            line(
                texts, fills, bold=bool(row.get("_total")), header=False, last=row is table.rows[-1]
            )
        )
    rules = "".join(
        f'<w:{edge} w:val="single" w:sz="4" w:color="D7DDE3"/>' for edge in ("bottom", "insideH")
    )
    margins = "".join(f'<w:{edge} w:w="50" w:type="dxa"/>' for edge in ("left", "right"))
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl {_NAMESPACE}><w:tblPr><w:tblW w:w="{_WIDTH}" w:type="dxa"/><w:tblBorders>{rules}'
        f'</w:tblBorders><w:tblLayout w:type="fixed"/><w:tblCellMar>{margins}</w:tblCellMar>'
        f"</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


class _Writer:
    def __init__(self) -> None:
        import docx  # slow to import, and most commands write no report
        from docx import oxml, shared

        self.file: Any = docx.Document()
        self.xml, self.units = oxml.parse_xml, shared
        self.styles = {style.name: style for style in self.file.styles}
        page = self.file.sections[0]
        page.left_margin = page.right_margin = self.units.Inches(0.85)
        self.style("Normal", 10.5, 0, 6)
        self.style("Title", 26, 90, 6, _BLUE)
        for level, size in enumerate((17, 13, 11, 10.5), 1):
            self.style(f"Heading {level}", size, 20 - 3 * level, 4, _BLUE)
        self.style("Caption", 10, 10, 3, "1C2733").paragraph_format.keep_with_next = True
        self.style("Cell", 8.5, 1, 1)
        self.style("Note", 8, 3, 6, _SOFT)
        self.style("Lead", 12, 0, 6)

    def style(self, name: str, size: float, before: int, after: int, colour: str = "") -> Any:
        if name not in self.styles:
            self.styles[name] = self.file.styles.add_style(name, 1)
            self.styles[name].base_style = self.styles["Normal"]
        style, points = self.styles[name], self.units.Pt
        style.font.name, style.font.size = "Calibri", points(size)
        look = style.paragraph_format
        look.space_before, look.space_after, look.line_spacing = points(before), points(after), 1.05
        if colour:
            style.font.color.rgb = self.units.RGBColor.from_string(colour)
        return style

    def paragraph(self, text: str = "", style: str = "Normal") -> Any:
        added = self.file.add_paragraph(_clean(text))
        added._p.style = self.styles[style].style_id  # its own setter searches every style
        return added

    def field(self, paragraph: Any, *steps: str) -> None:
        for step in steps:
            part = f'<w:fldChar w:fldCharType="{step}"/>'
            if step not in ("begin", "separate", "end"):
                part = f'<w:instrText xml:space="preserve">{step}</w:instrText>'
            paragraph._p.append(self.xml(f"<w:r {_NAMESPACE}>{part}</w:r>"))

    def prose(self, block: Prose, level: int) -> None:
        style = "List Bullet" if block.marker == "•" else "Normal"
        added = self.paragraph(style=f"Heading {min(level + 1, 4)}" if block.heading else style)
        if block.depth:
            added.paragraph_format.left_indent = self.units.Pt(18 * block.depth)
            added.paragraph_format.first_line_indent = self.units.Pt(-18 * bool(block.marker))
        if block.marker and style == "Normal":
            added.add_run(block.marker + "\t")
        for run in block.runs:
            added_run = added.add_run(_clean(run.text))
            added_run.bold, added_run.italic = (
                ("bold" in run.looks or None),
                ("italic" in run.looks or None),
            )
            added_run.font.name = "Consolas" if "code" in run.looks else None

    def block(self, block: Block, level: int) -> None:
        if isinstance(block, Prose):
            self.prose(block, level)
        elif isinstance(block, Text):
            added = self.paragraph(
                block.text.replace("`", ""), "Lead" if block.tone == "lead" else "Normal"
            )
            if block.tone in _TONES:
                added._p.get_or_add_pPr().append(self.xml(_fill(_TONES[block.tone])))
        elif isinstance(block, Chart):
            self.paragraph(block.title, "Caption")
            picture = (
                self.paragraph()
                .add_run()
                .add_picture(_picture(block.svg), width=self.units.Twips(_WIDTH))
            )
            picture._inline.docPr.set("descr", _clean(block.title))
            if block.note:
                self.paragraph(block.note, "Note")
        else:
            for table in pages(block):
                if table.title:
                    self.paragraph(table.title, "Caption")
                note = self.paragraph(table.note.replace("`", ""), "Note")
                note._p.addprevious(self.xml(_table_xml(table, self.styles["Cell"].style_id)))

    def section(self, section: Section, number: str, level: int) -> None:
        heading = self.paragraph(f"{number}  {section.title}", f"Heading {min(level, 4)}")
        heading.paragraph_format.page_break_before = number == "1" or None
        for block in section.blocks:
            self.block(block, level)
        for index, part in enumerate(section.parts, 1):
            self.section(part, f"{number}.{index}", level + 1)

    def front(self, document: Document) -> None:
        self.paragraph(document.name, "Title")
        self.paragraph(
            f"{document.title}, {document.subtitle[0].lower()}{document.subtitle[1:]}", "Lead"
        )
        if document.simulated:
            self.block(Text(SIMULATED, "warning"), 0)
        self.paragraph("Contents", "Caption")
        for number, section in enumerate(document.sections, 1):
            line = self.paragraph()
            if number == 1:  # Word adds the pages when the field is updated
                self.field(line, "begin", ' TOC \\o "1-2" \\h ', "separate")
            line.add_run(_clean(f"{number}  {section.title}"))
            if number == len(document.sections):
                self.field(line, "end")
        footer = self.file.sections[0].footer.paragraphs[0]
        footer.add_run("Simulated members" * document.simulated + "\t\t")
        self.field(footer, "begin", " PAGE ", "separate", "end")


def write_word(path: Path, document: Document) -> None:
    writer, saved = _Writer(), io.BytesIO()
    writer.front(document)
    for number, section in enumerate(document.sections, 1):
        writer.section(section, str(number), 1)
    # Fixed dates keep the same results in the same bytes.
    about = writer.file.core_properties
    about.title, about.author, about.comments = _clean(document.title), "", ""
    about.created = about.modified = datetime(2000, 1, 1)
    writer.file.save(saved)
    with zipfile.ZipFile(saved) as parts, zipfile.ZipFile(path, "w") as package:
        for name in parts.namelist():
            package.writestr(
                zipfile.ZipInfo(name, (2000, 1, 1, 0, 0, 0)), parts.read(name), zipfile.ZIP_DEFLATED
            )
