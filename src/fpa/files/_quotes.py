"""R's write.table puts a backslash before a quote within quotes, where CSV doubles the quote."""

import re

from ._table import ReadOptions


def may_have_escapes(text: bytes) -> bool:
    return b"\\" in text and b'\\"' in text  # The first test is many times faster.


def with_doubled_quotes(text: bytes, options: ReadOptions) -> bytes:
    """The text as CSV quotes it. The style is the one that leaves fewer quotes astray in the whole file."""
    if not may_have_escapes(text):
        return text
    inner = b"[^,;|\t \n%s]" % re.escape(options.delimiter or "").encode()
    doubled, escaped = (
        re.compile(b'(?<!%s)"(%s)"(?!%s)' % (inner, content, inner))
        for content in (rb'(?:[^"]++|"")*+', rb'(?:[^"\\]++|\\"?+)*+')
    )
    if doubled.sub(b"", text).count(b'"') <= escaped.sub(b"", text).count(b'"'):
        return text
    return escaped.sub(lambda cell: b'"%s"' % cell[1].replace(b'\\"', b'""'), text)
