"""A package of its own, or one of this name that a dependency ships would hide it."""
