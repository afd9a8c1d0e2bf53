"""A reader for each format of other tools, and what those readers share.

A reader of arrays hands on an `entry` for each variable. `variables` finds ours among those by
their `names`, and `arrays` puts their axes in order. Tables go through `text` and `rows`. `foreign`
tells what a file is that cannot be read.
"""
