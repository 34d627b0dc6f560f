"""The anisotropic 3PCF (`statistic: anisotropic`): edge-corrected tripolar multipoles, beside the isotropic tables."""
