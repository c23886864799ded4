import io

import openpyxl

from gpusim.logs import Upload, read_log


def read(content, name="log.csv", **keys):
    """From text, bytes or a list of lines."""
    content = "\n".join(map(str, content)) if isinstance(content, list) else content
    return read_log(Upload(name, content.encode() if isinstance(content, str) else content), **keys)


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()
