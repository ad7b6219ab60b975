"""Plan hub networks under uncertainty. Only the names in `__all__` are public."""
