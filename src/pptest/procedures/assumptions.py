"""What results say when they lean on sparsity."""

from pptest.methods.model import Model

ASSUMES_SPARSITY = "This assumes that far fewer columns than rows have an effect."


def sparsity_note(model: Model) -> tuple[str, ...]:
    return (ASSUMES_SPARSITY,) * model.assumes_sparsity
