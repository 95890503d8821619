"""The live view of one or more centers, drawn with rich."""
