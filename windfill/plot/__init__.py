"""Maps and charts. Nothing here needs a network."""
