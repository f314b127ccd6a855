"""Text from outside, made fit to store and to show."""


def encodable(text: str) -> str:
    """Escape lone surrogates. An adapter can put them in a name, and UTF-8 cannot carry them."""
    return text.encode(errors="backslashreplace").decode()
