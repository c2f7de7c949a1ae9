"""What a coefficient's exponential is called, for the families in which it has a meaning."""

RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio"}


def coefficient_name(family: str) -> str:
    return f"log {RATIOS[family]}" if family in RATIOS else "coefficient"
