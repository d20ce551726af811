"""Tables as people save them, to series: bytes, cells, a header, each column's role, values."""
