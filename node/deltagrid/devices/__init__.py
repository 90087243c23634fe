"""A home's equipment, whichever protocol it speaks."""
