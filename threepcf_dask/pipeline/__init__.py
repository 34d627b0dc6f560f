"""From catalogue files to products. `phases` runs them in order, and each phase has a folder."""
