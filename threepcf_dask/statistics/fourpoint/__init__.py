"""The 4PCF (`statistic: fourpoint`): both parities, edge-corrected, with its disconnected piece and the 3PCF."""
