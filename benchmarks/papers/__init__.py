"""One module for each source paper, with a ``tables`` function that repeats its simulations."""
