"""Times whole `mshub solve` commands and tabulates them."""
