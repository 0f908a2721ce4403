"""Jobs, plans, tiles, rounds, blending and the ledger. The engine runs any recipe and knows no model."""
