"""Lifetimes as the numerical code sees them: validated, grouped, and summed over in blocks."""
