"""The release number, apart from `__init__`, which stands above everything."""

VERSION = "0.2.0"
