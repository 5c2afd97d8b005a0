"""`twin` for any law: a search on simulations of a fitted plant."""
