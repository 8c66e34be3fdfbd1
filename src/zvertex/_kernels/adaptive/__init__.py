"""The adaptive finder: seed candidates with FSMW, fit each, and rank them."""
