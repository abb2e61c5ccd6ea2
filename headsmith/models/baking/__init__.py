"""A registered scan's colour and relief, as maps in the shared UV layout."""
