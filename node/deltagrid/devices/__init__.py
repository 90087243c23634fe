"""A home's equipment, whichever protocol it speaks."""

__all__: list[str] = []
