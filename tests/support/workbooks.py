"""ods workbooks, written by hand."""

import io
import zipfile


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    table = f'<office:spreadsheet><table:table table:name="S">{rows}</table:table>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        body = f"<office:body>{table}</office:spreadsheet></office:body>"
        book.writestr(
            "content.xml", f"<office:document-content {spaces}>{body}</office:document-content>"
        )
    return file.getvalue()


def cell(value, kind="string", more=""):
    field = {
        "string": "string-value",
        "date": "date-value",
    }.get(kind, "value")
    given = f'office:value-type="{kind}" office:{field}="{value}" {more}'
    return f"<table:table-cell {given}><text:p>{value}</text:p></table:table-cell>"
