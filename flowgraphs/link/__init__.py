"""The standard link, planned once from stages. `plan.py` lists them in the order of the signal."""
