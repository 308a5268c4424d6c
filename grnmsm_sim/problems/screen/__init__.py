"""One passage time under many perturbations, with the budget spent on the fastest."""
