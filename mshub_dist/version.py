"""The release number, apart from `__init__`, which stands above everything."""

VERSION = "0.1.0"
