"""From a CT to skin, cranium and mandible, and the head model laid on them."""
