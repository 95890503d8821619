"""Keeps the import paths of earlier releases working after a module or a name has moved."""
