"""The methods of a plan: what each supports, and its tuning. Their algorithms are in the three families."""
