"""A rerun publication as tables of text, and as a web page."""

from experiments.analysis.studies import Study

_HEADINGS = {
    "published": ("Published beside ours", "published"),
    "recomputed": ("Recomputed beside ours: these are not in the publication", "recomputed"),
}
_AGREES = 3


def tables_of(study: Study) -> dict[str, tuple[list[str], list[list[str]]]]:
    """Return a study's tables by heading. The graded ones come first."""
    tables = {}
    for source, (heading, column) in _HEADINGS.items():
        rows = [
            [
                row.what,
                _cell(row.published),
                _cell(row.ours),
                "yes" if row.agrees else "NO",
                row.note,
            ]
            for row in study.rows
            if row.source == source
        ]
        if rows:
            tables[heading] = ["what", column, "ours", "agrees", ""], rows
    for heading, entries in study.tables.items():
        if entries:
            tables[heading] = list(entries[0]), [list(map(_cell, e.values())) for e in entries]
    return tables


def _cell(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def summary_of(study: Study) -> str:
    return " ".join(
        f"{count['agreeing']} of {count['rows']} {source} figures agree."
        for source, count in study.counts().items()
        if count["rows"]
    )


def page_of(study: Study) -> str:
    from identification.report import page
    from identification.report.blocks import Plot, Table

    sections = []
    for heading, (header, rows) in tables_of(study).items():
        graded = heading not in study.tables
        differing = [index for index, row in enumerate(rows) if graded and row[_AGREES] == "NO"]
        sections.append(page.Section(heading, [Table(header, rows, abnormal=differing)]))
    sections += [page.Section(heading, [Plot(figure)]) for heading, figure in study.figures.items()]
    return page.page(study.title, summary_of(study), sections)
