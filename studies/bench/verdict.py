"""How a rig or a referee says that the system under test has failed."""


class Broken(Exception):
    """The system under test broke a rule. The text gives the rule and then the evidence."""


def require(holds: object, rule: str, evidence: object) -> None:
    """Raise `Broken` unless `holds` is true. Unlike `assert`, this also works under `python -O`."""
    if not holds:
        raise Broken(f"{rule}: {evidence}")
