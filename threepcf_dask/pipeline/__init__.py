"""From catalogue files to products: scan, stage, plan, count and reduce."""
