"""Expression weights as users type them, and as capture apps and spreadsheets save them."""
