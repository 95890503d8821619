"""Runs a `hushlink` command that ends when its standard input does, as it will if its parent is
killed.
"""

from hushlink.__main__ import main
from hushlink.runtime.children import end_with_parent

if __name__ == "__main__":
    end_with_parent()
    main()
