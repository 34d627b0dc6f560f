"""The covariance of any rows of any table, for a Gaussian field with shot noise. docs/covariance.md has the formula.

Each row is the mean over x of a product of fields: delta(x), and the means of delta y_lm over shells around x. So

    Cov = integral of d^3s, of the sum over the pairings of one row's fields with the other's, of a product of links

`links` has the correlation of two fields, and `pairings` that sum, through `triplets` and `quadruplets`. `pairs` has it
for two fields, in Fourier space.
`survey` weighs each term by the survey's densities, which `profile` finds. `model` turns tables into those products.
"""
