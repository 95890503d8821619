"""The output formats of `export`, `watch` and `forward`, one to a file.

To add one, write a file here whose `WRITER` is a subclass of `hushlink.export.base.Writer`. The
file's name, with dashes for underscores, becomes a choice of `--format`.
"""
