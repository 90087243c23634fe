"""Who owes what: the index of a verified ledger, statements, and checks against other meters."""
