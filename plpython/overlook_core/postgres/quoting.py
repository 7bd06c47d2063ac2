"""Names and text as SQL."""


def identifier(*names: str) -> str:
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def string(text: str) -> str:
    return "E'" + text.replace("\\", "\\\\").replace("'", "''") + "'"
