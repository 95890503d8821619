"""Compares JSON documents by their keys."""


def key_paths(document, prefix=""):
    """Every key at every depth, as in `sensors[].name`."""
    if isinstance(document, list):
        return {path for item in document for path in key_paths(item, f"{prefix}[]")}
    paths = set()
    if isinstance(document, dict):
        for key, value in document.items():
            paths |= {f"{prefix}.{key}", *key_paths(value, f"{prefix}.{key}")}
    return paths


def lost_keys(old, new):
    assert key_paths(old), "there is nothing to compare"
    return sorted(key_paths(old) - key_paths(new))
