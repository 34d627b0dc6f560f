"""The sums of the four-point function: the a_lm of three shells around a primary, coupled so that no turn matters."""
