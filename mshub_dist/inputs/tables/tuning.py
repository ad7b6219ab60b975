"""The sizes of the samples and pieces in which files are read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReaderTuning:
    bulk_bytes: int = 2_000_000  # smaller text is read by row in the time that importing PyArrow takes
    header_rows: int = 50  # rows at the top of a table among which its header is sought
    top_rows: int = 1000  # rows that show what a large file holds
    top_characters: int = 1 << 21  # the most text that is read to get those rows
    tail_bytes: int = 1 << 16  # bytes at the end of large text in which its last row is sought
    sample_rows: int = 1000  # rows that show what a column holds: the first so many, and as many below
    delimiter_lines: int = 200  # lines that show the delimiter
    delimiter_characters: int = 2000  # of each of those lines
    encoding_bytes: int = 1 << 16  # bytes that show the encoding, and that are decoded at a time
    code_page_bytes: int = 2000  # on fewer bytes, a guess at the code page is mostly wrong
    batch_rows: int = 500  # rows that are turned into columns at a time
    block_bytes: int = 1 << 20  # bytes of text that PyArrow parses at a time
    gzip_bytes: int = 1 << 24  # bytes that are unpacked at a time, while the size is unknown
    odd_rows: int = 100_000  # the most rows of another width that large text may have
    coded_rows: int = 100_000  # a longer column of names is coded by PyArrow, which takes a slow import


READER = ReaderTuning()
