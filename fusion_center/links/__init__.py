"""The center's side of each link: who may join, and what to answer. No I/O."""
