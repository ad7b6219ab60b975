"""From files as people save them to tables of names and numbers. Nothing here knows what a hub is."""
