"""A result as people read it: a web page, a workbook, CSV tables, data frames and plots."""
